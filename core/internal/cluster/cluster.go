// Package cluster is the protocol by which nodes share a store: epochs, entry keys, leases, the
// journal of tag invalidations, and notifications. docs/protocol.md describes it.
package cluster

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/ledger"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

// Config is what a node needs to take part.
type Config struct {
	Store   *guard.Store
	Prefix  string
	Timeout time.Duration
	Poll    time.Duration // the first pause of a node that waits for a lease; zero for the default
	Codec   *wire.Codec
	Ledger  *ledger.Ledger // learns of every invalidation that this node hears of
	Drops   *stats.Drops   // has the authors of those, which messages carry
	Log     *slog.Logger
}

// Node is one engine's view of the cluster. It is safe for concurrent use.
type Node struct {
	Config
	Guard *guard.Guard
	Tasks *task.Group // ends with Close

	id       uint64
	started  int64
	roots    [2]scope.ID // every entry has one of these scopes
	clockKey string

	seen      memo.Numbers // the last epoch read, by scope
	late      lateScopes
	lastClock atomic.Pointer[clockValue]
	advances  sync.Map // in progress, by the clock's value
	pending   pending
	timelines timelines
	summaries summaries

	// These are by the key of a lease.
	held      sync.Map // this node's own
	watched   sync.Map // what wakes those who wait for it
	sightings memo.Table[sighting]
}

// New joins the cluster. It does not wait for the store.
func New(c Config) *Node {
	space := scope.Space(c.Prefix)
	n := &Node{
		Config: c,
		Guard: guard.New(guard.Config{
			Store: c.Store, LargePrefix: c.Prefix + string(entryKey), ProbeKey: c.Prefix + "probe", Timeout: c.Timeout, Log: c.Log,
		}),
		id:        token(),
		started:   clock.Now(),
		roots:     [2]scope.ID{space.Responses(), space.Values()},
		clockKey:  c.Prefix + "clock",
		sightings: memo.New[sighting](1 << 10),
		Tasks:     task.NewGroup(),
		seen:      memo.NewNumbers(1 << 17),
		late:      lateScopes{memo.New[[]scope.ID](1 << 16)},
	}
	if c.Store.Subscribe != nil {
		n.Tasks.Go(n.listen)
	}
	return n
}

// Close stops the node's goroutines. It fails if invalidations are still pending
// after a last attempt.
func (n *Node) Close() error {
	n.Tasks.Close()
	defer n.Guard.Close()
	return n.flushPending()
}

// token returns a random number that is not zero.
func token() uint64 { return max(rand.Uint64(), 1) }

// The letters that follow the prefix in a key.
const (
	entryKey    = 'r'
	epochKey    = 'e'
	leaseKey    = 'l'
	handOverKey = 'o'
	historyKey  = 'h'
	pointerKey  = 'p'
	shardKey    = 'j'
)

func (n *Node) keyOf(kind byte, id []byte) string {
	var stack [256]byte
	return string(base64.RawURLEncoding.AppendEncode(append(append(stack[:0], n.Prefix...), kind, ':'), id))
}

// key hashes a name with the epochs of its scopes, whatever their order.
func (n *Node) key(kind byte, name string, version uint64) string {
	sum := hashName(name, version)
	return n.keyOf(kind, sum[:])
}

func hashName(name string, number uint64) [sha256.Size]byte {
	var stack [256]byte
	return sha256.Sum256(append(binary.BigEndian.AppendUint64(stack[:0], number), name...))
}

func (n *Node) appendEpochKeys(keys []string, ids []scope.ID) []string {
	for _, id := range ids {
		keys = append(keys, n.keyOf(epochKey, binary.BigEndian.AppendUint64(make([]byte, 0, 8), uint64(id))))
	}
	return keys
}
