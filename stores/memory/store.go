// Package memorystore keeps a routecache engine's entries in this process,
// within a budget of bytes. It serves as the only store or as the L1 in front
// of a shared one:
//
//	engine, err := routecache.New(memorystore.New(memorystore.MaxBytes(256 << 20)))
//	engine, err = routecache.New(shared, routecache.L1(memorystore.New()))
//
// Reads take no lock. Writes lock one shard at a time, and reclaim expired
// entries as they go, so the store runs no goroutine and needs no closing.
// When it is full, new entries must be read again to stay: a crawler that
// visits every URL once does not push out the popular ones.
package memorystore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"math"
	"math/bits"
	"sync/atomic"
	"time"

	routecache "github.com/routecache/routecache/core"
)

const (
	maxShards     = 32
	minShardBytes = 1 << 20
	maxStateBytes = 4 << 20
	// storeCost and shardCost are what an empty store and shard occupy.
	storeCost = 512
	shardCost = 512
)

var errNilEntry = errors.New("memorystore: nil entry")

// Store is an in-memory store, made by [New]. It is safe for concurrent use.
// An entry that, with its key, is over a tenth of the budget is refused with
// [routecache.ErrTooLarge]. No method waits for I/O, so contexts are ignored.
type Store struct {
	seed   maphash.Seed
	shards []shard
	state  *routecache.LocalState
	start  time.Time
	_      linePad
	// soonest holds each shard's earliest expiry, so that a writer can look
	// for expired entries without locking.
	soonest [maxShards]atomic.Int64
	_       linePad
	budget  budget
}

var (
	_ routecache.LocalStore    = (*Store)(nil)
	_ routecache.UsageReporter = (*Store)(nil)
)

// New returns an empty store. It panics on a senseless option.
func New(opts ...Option) *Store {
	limit := configure(opts).maxBytes
	shards := 1 << (bits.Len64(uint64(min(max(limit/minShardBytes, 1), maxShards))) - 1)
	s := &Store{
		seed:   maphash.MakeSeed(),
		shards: make([]shard, shards),
		state:  routecache.NewLocalState(int(min(limit/64, maxStateBytes))),
		start:  time.Now(),
	}
	fixed := int64(storeCost + shards*shardCost + s.state.Size())
	if fixed > limit-limit/3 {
		// A write would evict everything and still find no room.
		panic(fmt.Sprintf("memorystore: MaxBytes(%d): an empty store takes %d bytes, which leaves too little", limit, fixed))
	}
	s.budget.limit = limit
	s.budget.used.Store(fixed)
	for i := range s.shards {
		s.shards[i].init(&s.budget, &s.soonest[i])
	}
	s.state.Track(s.entries)
	return s
}

// entries yields one part of every shard's entries. It takes no lock.
func (s *Store) entries(part, parts int) iter.Seq[*routecache.Entry] {
	return func(yield func(*routecache.Entry) bool) {
		for i := range s.shards {
			t := *s.shards[i].index.table.Load()
			for b := len(t) * part / parts; b < len(t)*(part+1)/parts; b++ {
				for slot := range bucketSlots {
					if n := t[b].slots[slot].Load(); n != nil && n.entry != nil && !yield(n.entry) {
						return
					}
				}
			}
		}
	}
}

// GetEntry implements [routecache.LocalStore]. It takes no lock, reads no
// clock and allocates nothing.
func (s *Store) GetEntry(key string) *routecache.Entry {
	hash := s.hash(key, entryKind)
	n := s.shard(hash).index.find(hash, key)
	if n == nil {
		return nil
	}
	n.touch()
	return n.entry
}

// SetEntry implements [routecache.LocalStore].
func (s *Store) SetEntry(key string, entry *routecache.Entry, ttl time.Duration) error {
	if entry == nil {
		return errNilEntry
	}
	hash, size := s.hash(key, entryKind), entry.Size()
	if s.tooLarge(key, size) {
		s.delete(hash, key, nil)
		return routecache.ErrTooLarge
	}
	n := newNode(hash, key, size)
	n.entry = entry
	s.put(n, ttl, nil)
	return nil
}

// DeleteEntry implements [routecache.LocalStore].
func (s *Store) DeleteEntry(key string) {
	s.delete(s.hash(key, entryKind), key, nil)
}

// State implements [routecache.LocalStore].
func (s *Store) State() *routecache.LocalState { return s.state }

// Get implements [routecache.Store]. It never fails.
func (s *Store) Get(_ context.Context, keys []string) ([][]byte, error) {
	values := make([][]byte, len(keys))
	now := s.now()
	for i, key := range keys {
		hash := s.hash(key, valueKind)
		n := s.shard(hash).index.find(hash, key)
		if values[i] = n.liveValue(now); values[i] != nil {
			n.touch()
		}
	}
	return values, nil
}

// Set implements [routecache.Store]. An item that is too large leaves its key
// empty and does not stop the others.
func (s *Store) Set(_ context.Context, items []routecache.Item) error {
	var err error
	for _, item := range items {
		hash := s.hash(item.Key, valueKind)
		if s.tooLarge(item.Key, len(item.Value)) {
			s.delete(hash, item.Key, nil)
			err = routecache.ErrTooLarge
			continue
		}
		s.put(newValueNode(hash, item.Key, item.Value), item.TTL, nil)
	}
	return err
}

// CompareAndSwap implements [routecache.Store]. An item that is too large
// leaves its key as it was.
func (s *Store) CompareAndSwap(_ context.Context, old []byte, item routecache.Item) (bool, error) {
	hash := s.hash(item.Key, valueKind)
	holdsOld := func(current *node) bool {
		value := current.liveValue(s.now())
		return (value == nil) == (old == nil) && bytes.Equal(value, old)
	}
	if item.Value == nil {
		return s.delete(hash, item.Key, holdsOld), nil
	}
	if s.tooLarge(item.Key, len(item.Value)) {
		return false, routecache.ErrTooLarge
	}
	return s.put(newValueNode(hash, item.Key, item.Value), item.TTL, holdsOld), nil
}

// Usage implements [routecache.UsageReporter]. Expired entries count until a
// later write reclaims them.
func (s *Store) Usage() routecache.Usage {
	usage := routecache.Usage{
		Bytes:     s.budget.used.Load(),
		MaxBytes:  s.budget.limit,
		Evictions: s.budget.evictions.Load(),
	}
	for i := range s.shards {
		usage.Entries += s.shards[i].count.Load()
	}
	return usage
}

// The lowest bit of a hash keeps the two kinds of key apart.
const (
	entryKind = 0
	valueKind = 1
)

// hash has its bits shared out: 0 is the kind, 1 to 7 the index's tag, 8 to 15
// the shard, 16 to 31 the ghost's fingerprint, and the rest the position.
func (s *Store) hash(key string, kind uint64) uint64 {
	return maphash.String(s.seed, key)&^1 | kind
}

func (s *Store) shard(hash uint64) *shard {
	return &s.shards[int(hash>>8)&(len(s.shards)-1)]
}

func (s *Store) tooLarge(key string, size int) bool {
	return int64(len(key))+int64(size) > s.budget.limit/10
}

// now is the monotonic time since the store was made.
func (s *Store) now() int64 { return int64(time.Since(s.start)) }

const never = math.MaxInt64

func deadline(now int64, ttl time.Duration) int64 {
	if now > 0 && int64(ttl) > never-now {
		return never
	}
	return now + int64(ttl)
}
