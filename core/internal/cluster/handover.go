package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/wire"
)

// What passes between the holder of a lease and the nodes that wait for it, besides the lease
// itself and the stored entry. Nodes that know nothing of this only cause more runs.

const (
	waitersKey  = 'w'
	handOverKey = 'o'

	announceInterval = 250 * time.Millisecond
	announceLife     = 3 * announceInterval
	handOverLife     = 2 * time.Second
)

// SlowRun is how long a run must take for its entry to be in danger of being replaced before
// the waiters on other nodes have read it. They ask less often the longer they wait.
const SlowRun = 50 * time.Millisecond

// Waiters is what other nodes have said about a lease; it is the value of its waiters' key.
type Waiters byte

// The kinds of waiters.
const (
	NoWaiters Waiters = 0
	Waiting   Waiters = 'W'
	// Overtaken waiters have seen the lease's version invalidated. A newer entry may take the
	// place of the holder's before they can read it.
	Overtaken Waiters = 'O'
)

func (l *Lease) waitersKey() string {
	return l.node.Prefix + string(waitersKey) + l.Key[len(l.node.Prefix)+1:]
}

// announce tells the holder that this node is waiting. If that fails, the run may be cancelled.
func (l *Lease) announce(as Waiters) {
	if as != l.announced || time.Since(l.announcedAt) >= announceInterval {
		l.announced, l.announcedAt = as, time.Now()
		_, _ = l.node.run([]batch.Step{setStep(Item{l.waitersKey(), []byte{byte(as)}, announceLife})})
	}
}

// Waiters asks the store whether any node is waiting for a lease that was won.
func (l *Lease) Waiters() Waiters {
	if !l.Won() {
		return NoWaiters
	}
	var raw []byte
	if last := l.lastWaiters.Load(); last != nil {
		raw = *last
	} else {
		raw, _ = l.node.get(context.Background(), l.waitersKey())
	}
	if len(raw) == 0 {
		return NoWaiters
	}
	return Waiters(raw[0])
}

// Succeeds reports whether a generation of a lease began after another had ended. A series of
// generations starts at a random number, so no other series comes near it. Zero is none.
func Succeeds(later, earlier uint64) bool {
	return later != 0 && earlier != 0 && later-earlier-1 < 1<<16
}

// HandOver leaves the holder's result for the waiters. If that fails, one of them runs.
func (l *Lease) HandOver(record *wire.Record) {
	key := l.node.key(handOverKey, l.Key, l.generation)
	_ = l.node.set(Item{key, l.node.Codec.Encode(key, record), handOverLife})
}

// HandedOver returns what the holder of a generation has left, or nil.
func (l *Lease) HandedOver(ctx context.Context, generation uint64, maxBody int) *wire.Record {
	key, record := l.node.key(handOverKey, l.Key, generation), new(wire.Record)
	if raw, err := l.node.get(ctx, key); err != nil || l.node.Codec.Decode(record, key, raw, maxBody) != nil {
		return nil
	}
	return record
}

// Recall repeats a look as if the epochs of its scopes had not changed since. The epochs of
// any other scopes that the entry has are read afresh. Those may be old ones if the store has
// gone back in time meanwhile, so it then finds nothing.
func (n *Node) Recall(ctx context.Context, earlier *Read) *Read {
	r := &Read{
		Name: earlier.Name, Scopes: earlier.Scopes, Unkeyed: earlier.Unkeyed, MaxBody: earlier.MaxBody,
		Version: earlier.Version, Key: earlier.Key, epochs: slices.Clone(earlier.epochs[:len(earlier.Scopes)]), fetch: earlier.Key,
	}
	n.finish(ctx, r)
	if slices.ContainsFunc(r.epochs, func(e epoch) bool { return n.parseEpoch(e, e.raw).token == 0 }) {
		r.Record = nil
	}
	return r
}
