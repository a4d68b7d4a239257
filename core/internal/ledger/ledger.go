// Package ledger holds one process's epochs in fixed memory.
//
// Each invalidation draws the next number of one rising sequence. A reader notes
// the position before it starts work, and later asks whether any of its scopes
// has been invalidated since. Only recent invalidations are held. One that is
// pushed out raises its bucket's floor, which then stands for every scope that
// the bucket does not name, so forgetting never revives an entry.
//
// Forgetting would drop an entry that nobody has checked for a long time. So the
// ledger has all entries checked, a part at a time, well before its buckets fill.
package ledger

import (
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/scope"
)

const bucketSize = 128

type bucket struct {
	floor atomic.Uint64
	ways  [7]struct{ id, epoch atomic.Uint64 }
	_     uint64
}

// Ledger is safe for concurrent use. Readers take no lock.
type Ledger struct {
	buckets []bucket
	head    atomic.Uint64
	mu      sync.Mutex
	added   uint64 // scopes recorded that their bucket did not name

	// Sweep, if set, checks one of so many parts of the entries, and notes the position
	// in those that are valid. It runs on the goroutines that invalidate.
	Sweep func(part, parts int)
}

// New returns a ledger of at most maxBytes, or of one bucket.
func New(maxBytes int) *Ledger {
	n := 1 << (bits.Len(uint(max(maxBytes/bucketSize, 1))) - 1)
	return &Ledger{buckets: make([]bucket, n)}
}

// Size is the memory held, in bytes.
func (l *Ledger) Size() int { return len(l.buckets) * bucketSize }

// Position is where the sequence stands.
func (l *Ledger) Position() uint64 { return l.head.Load() }

func (l *Ledger) bucket(id scope.ID) *bucket { return &l.buckets[uint64(id)&uint64(len(l.buckets)-1)] }

// Invalidate gives each scope a new epoch.
func (l *Ledger) Invalidate(ids ...scope.ID) {
	// A round of the sweep takes one new scope for every two buckets. Fewer than one bucket
	// in ten million then gets more scopes than it holds.
	const scopesPerPart = 4
	parts := max(len(l.buckets)/2/scopesPerPart, 1)
	for chunk := range slices.Chunk(ids, 8*scopesPerPart) {
		before, after := l.invalidate(chunk)
		for part := before / scopesPerPart; l.Sweep != nil && part < after/scopesPerPart; part++ {
			l.Sweep(int(part%uint64(parts)), parts)
		}
	}
}

// invalidate returns the count of added scopes before and after.
func (l *Ledger) invalidate(ids []scope.ID) (before, after uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before, epoch := l.added, l.head.Load()+1
	for _, id := range ids {
		if l.bucket(id).record(uint64(id), epoch) {
			l.added++
		}
	}
	l.head.Store(epoch)
	return before, l.added
}

// record replaces the oldest way, so every way's epoch is at least the floor. A
// reader that catches a way half written thus errs towards "changed". It reports
// whether id is new to the bucket.
func (b *bucket) record(id, epoch uint64) bool {
	oldest := &b.ways[0]
	for i := range b.ways {
		way := &b.ways[i]
		if way.id.Load() == id {
			way.epoch.Store(epoch)
			return false
		}
		if way.epoch.Load() < oldest.epoch.Load() {
			oldest = way
		}
	}
	b.floor.Store(oldest.epoch.Load())
	oldest.id.Store(id)
	oldest.epoch.Store(epoch)
	return true
}

func (b *bucket) epoch(id uint64) uint64 {
	for i := range b.ways {
		if b.ways[i].id.Load() == id {
			return b.ways[i].epoch.Load()
		}
	}
	return b.floor.Load()
}

// Changed reports whether any scope may have been invalidated after position.
func (l *Ledger) Changed(ids []scope.ID, position uint64) bool {
	if l.head.Load() == position {
		return false
	}
	return slices.ContainsFunc(ids, func(id scope.ID) bool { return l.bucket(id).epoch(uint64(id)) > position })
}
