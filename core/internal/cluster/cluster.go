// Package cluster is the protocol by which nodes share a store: epochs, entry
// keys, leases, the log of tag invalidations, and notifications. Nodes of
// different releases speak it to each other, so keys never change, values only gain
// trailing bytes, and messages only new kinds. docs/architecture.md describes them.
package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/ledger"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

// parallelWrites bounds the conditional writes that one caller has in progress.
const parallelWrites = 16

// Item is one write.
type Item struct {
	Key   string
	Value []byte
	TTL   time.Duration
}

// Store is the shared store. Publish and Subscribe are nil if it cannot broadcast.
type Store struct {
	Get       func(ctx context.Context, keys []string) ([][]byte, error)
	Set       func(ctx context.Context, items []Item) error
	Swap      func(ctx context.Context, old []byte, item Item) (bool, error)
	Publish   func(ctx context.Context, channel string, message []byte) error
	Subscribe func(ctx context.Context, channel string, receive func([]byte)) error
	TooLarge  error
}

// Config is what a node needs to take part.
type Config struct {
	Store   Store
	Prefix  string
	Timeout time.Duration
	Codec   *wire.Codec
	Ledger  *ledger.Ledger // learns of every invalidation that this node hears of
	Log     *slog.Logger
}

// Node is one engine's view of the cluster. It is safe for concurrent use.
type Node struct {
	Config
	Guard *guard.Guard

	id      uint64
	tasks   *task.Group
	seen    memo.Table[uint64] // the last epoch read, by scope
	few     memo.Table[[]scope.ID]
	many    memo.Table[[]scope.ID] // with few: the scopes that an entry added, by name
	pending pending
	tagLog  tagLog
	wakers  wakers
	held    sync.Map // this node's leases, by key
}

// New joins the cluster. It does not wait for the store.
func New(c Config) *Node {
	n := &Node{
		Config: c,
		Guard: guard.New(guard.Config{
			Get: c.Store.Get, ProbeKey: c.Prefix + "probe", Harmless: c.Store.TooLarge, Timeout: c.Timeout, Log: c.Log,
		}),
		id:    token(),
		tasks: task.NewGroup(),
		seen:  memo.New[uint64](1 << 17),
		few:   memo.New[[]scope.ID](1 << 15),
		many:  memo.New[[]scope.ID](1 << 9),
	}
	if c.Store.Subscribe != nil {
		n.tasks.Go(n.listen)
	}
	return n
}

// Close stops the node's goroutines. It fails if invalidations are still pending
// after a last attempt.
func (n *Node) Close() error {
	n.tasks.Close()
	defer n.Guard.Close()
	return n.flushPending()
}

// token returns a random number that is not zero.
func token() uint64 { return max(rand.Uint64(), 1) }

// The letters that follow the prefix in a key.
const (
	entryKey   = 'r'
	epochKey   = 'e'
	leaseKey   = 'l'
	historyKey = 'h'
)

func (n *Node) appendKey(b []byte, kind byte, id []byte) []byte {
	return base64.RawURLEncoding.AppendEncode(append(append(b, n.Prefix...), kind, ':'), id)
}

// key hashes a name with the epochs of its scopes, whatever their order.
func (n *Node) key(kind byte, name string, version uint64) string {
	var stack [256]byte
	sum := sha256.Sum256(append(binary.BigEndian.AppendUint64(stack[:0], version), name...))
	return string(n.appendKey(stack[:0], kind, sum[:]))
}

// appendEpochKeys builds all the keys in one allocation.
func (n *Node) appendEpochKeys(keys []string, ids []scope.ID) []string {
	var stack [256]byte
	buf := stack[:0]
	for _, id := range ids {
		var raw [8]byte
		binary.BigEndian.PutUint64(raw[:], uint64(id))
		buf = n.appendKey(buf, epochKey, raw[:])
	}
	for all, i := string(buf), 0; i < len(ids); i++ {
		size := len(all) / len(ids)
		keys = append(keys, all[i*size:(i+1)*size])
	}
	return keys
}

func (n *Node) get(ctx context.Context, key string) ([]byte, error) {
	values, err := n.Guard.Read(ctx, []string{key})
	if err != nil {
		return nil, err
	}
	return values[0], nil
}

func (n *Node) set(items ...Item) error {
	return n.Guard.Do(func(ctx context.Context) error { return n.Store.Set(ctx, items) })
}

func (n *Node) swap(old []byte, item Item) (bool, error) {
	var swapped bool
	if err := n.Guard.Do(func(ctx context.Context) (err error) {
		swapped, err = n.Store.Swap(ctx, old, item)
		return err
	}); err != nil {
		return false, err
	}
	return swapped, nil
}
