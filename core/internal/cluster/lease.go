package cluster

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

const leaseLife = 2 * time.Second

// The first byte of a lease's value. With any other, or none, the lease is free.
const (
	held       = 'H' // the owner's token, a count of renewals, a mark of waiters, and perhaps a note
	backingOff = 'F' // free for a miss, but a refresh has failed and no other is to start yet
	discarded  = 'D' // free, and the next run is not to be cancelled

	markAt = 1 + 8 + 8
	noteAt = markAt + 1
)

// holderOf returns the token of the lease's owner, or zero if it has none.
func holderOf(raw []byte) uint64 {
	if len(raw) < markAt || raw[0] != held {
		return 0
	}
	return binary.BigEndian.Uint64(raw[1:])
}

func startsWith(raw []byte, state byte) bool { return len(raw) > 0 && raw[0] == state }

// Lease is one contender's claim on the right to run something. One that is won must be released.
type Lease struct {
	// Version is that of the epochs which it is for.
	Version uint64

	node  *Node
	key   string
	owner uint64
	sighting

	// The rest is set once it is won.
	notice     chan Notice
	ended      context.Context // ends when it is released in the store, or lost
	mustFinish bool
	released   atomic.Bool
	freed      atomic.Bool // it was released together with the entry's write
	offer      atomic.Pointer[wire.Record]

	mu       task.Lock // guards the sighting and what follows, and is held during writes
	renewals uint64
	note     []byte // encoded
	awaited  bool   // a node has marked it since the last renewal but one
	broken   bool   // the store has lost it at some time
	troubled bool   // the store failed the last write
	// These epochs must outlast the holder's run by life.
	epochs []epoch
	life   time.Duration
}

// sighting is what a node has seen of a lease. A holder that a read did not show began its run
// after that read, which orders it without a clock.
type sighting struct {
	value     []byte
	changedAt int64  // when it was first seen so, but for the mark of waiters
	asked     uint64 // a ticket from before the last read
	began     uint64 // a ticket from before the holder's run, or zero
}

// see takes a value that the store had after the ticket asked, and reports whether it has changed.
func (l *Lease) see(value []byte, asked uint64) (changed bool) {
	if holderOf(value) != holderOf(l.value) {
		l.began = l.asked
	}
	if changed = !bytes.Equal(value[:min(len(value), markAt)], l.value[:min(len(l.value), markAt)]); changed {
		l.changedAt = clock.Now()
	}
	l.value, l.asked = bytes.Clone(value), asked
	l.node.sightings.Put(memo.Hash(l.key), l.sighting)
	return changed
}

// expired judges a holder by this node's own clock, since a store may keep a key past its lifetime.
func (l *Lease) expired() bool { return clock.Since(l.changedAt) >= leaseLife }

func (l *Lease) free(toRefresh bool) bool {
	if holder := holderOf(l.value); holder != 0 {
		return holder == l.owner || l.expired() // a client may repeat a write that has succeeded
	}
	return !toRefresh || !startsWith(l.value, backingOff)
}

// contend first waits for a release of this node's own that is still on its way to the store.
func (n *Node) contend(ctx context.Context, name string, version uint64) *Lease {
	l := &Lease{Version: version, node: n, key: n.key(leaseKey, name, version), owner: token()}
	if last, ok := n.held.Load(l.key); ok && last.(*Lease).released.Load() {
		select {
		case <-last.(*Lease).ended.Done():
		case <-ctx.Done():
		}
	}
	l.sighting = n.sightings.Value(memo.Hash(l.key))
	return l
}

// try performs steps, of which the one at place is left for the attempt to take the lease. Those
// after it depend on that. It reports whether it has succeeded, and hold is then to be called.
func (l *Lease) try(ctx context.Context, run func(context.Context, ...batch.Step) ([]batch.Result, error), steps []batch.Step, place int, toRefresh bool) (results []batch.Result, won bool, err error) {
	claim := l.renewal(false)
	for range maxSwaps {
		if steps[place] = swap(nil, claim); l.free(toRefresh) {
			steps[place].Old = l.value
		}
		require(steps, place)
		asked := clock.Ticket()
		if results, err = run(ctx, steps...); err != nil {
			l.value = claim.Value // it may have landed, and others would wait for it to expire
			l.node.Tasks.Go(func() { l.write(func() batch.Step { return remove(l.key) }) })
			return nil, false, err
		}
		if results[place].Done {
			l.mustFinish, l.value = startsWith(steps[place].Old, discarded), claim.Value
			return results, true, nil
		}
		if l.see(results[place].Value, asked); !l.free(toRefresh) {
			break
		}
	}
	return results, false, nil
}

// Claim gives r's scopes their epochs, tries for the lease of that version, advances the clock and
// looks again, for an entry that is to be kept for life. It returns that look if it wins the lease.
// If another node has just made or replaced an epoch, the look is of another version than the lease.
func (n *Node) Claim(ctx context.Context, r *Read, life time.Duration, toRefresh bool) (*Lease, *Read, error) {
	life = min(life, provisionalLife)
	u := n.planUpkeep(r.epochs, life, expiring(life))
	next := n.afterUpkeep(r, u)
	if n.pending.covers(next.ask) {
		return nil, nil, ErrPending
	}
	steps := append(slices.Clip(u.steps), batch.Step{})
	if c := n.lastClock.Load(); c != nil {
		steps = append(steps, batch.Step{Op: batch.Increment, Key: n.clockKey, Old: c.header(), TTL: c.ttl()})
	}
	gets, run := len(steps), n.Guard.Run
	if len(r.Raw) > guard.MaxBatchedValue {
		run = n.Guard.RunPlain
	}
	l := n.contend(ctx, next.Name, next.Version)
	results, won, err := l.try(ctx, run, appendGets(steps, n.appendKeys(nil, next)), len(u.steps), toRefresh)
	if err != nil {
		return nil, nil, err
	}
	if n.applyUpkeep(u, results); !won {
		n.locate(r)
		return l, nil, nil
	}
	l.life, next.lease = life, l
	l.hold()
	next.advanced = steps[gets-1].Op == batch.Increment && results[gets-1].Done
	n.absorb(next, valuesOf(results[gets:]))
	n.finish(ctx, next)
	return l, next, nil
}

// afterUpkeep plans a look that repeats r, with the epochs that r will have if u succeeds.
func (n *Node) afterUpkeep(r *Read, u upkeep) *Read {
	next := &Read{Name: r.Name, Scopes: r.Scopes, Likely: r.Likely, Unkeyed: r.Unkeyed, Filling: true, MaxBody: r.MaxBody, node: n}
	next.epochs, next.ask = slices.Clone(r.epochs), make([]scope.ID, len(r.epochs))
	due := 0
	for i := range r.epochs {
		if next.ask[i] = r.epochs[i].id; due < len(u.due) && u.due[due] == &r.epochs[i] {
			next.epochs[i] = n.parseEpoch(r.epochs[i], u.steps[due].Value)
			due++
		}
	}
	n.locate(next)
	next.epochs, next.fetch = next.epochs[:0], next.Key
	return next
}

// Exclusive calls work unless another node is doing so for name. The context of work ends if
// another node takes over, or this one is closed.
func (n *Node) Exclusive(ctx context.Context, name string, work func(context.Context)) error {
	l := n.contend(ctx, name, 0)
	if _, won, err := l.try(ctx, n.Guard.Run, make([]batch.Step, 1), 0, false); !won {
		return err
	}
	l.hold()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(l.ended, cancel)
	defer func() {
		l.Release(Notice{})
		<-l.ended.Done()
	}()
	work(ctx)
	return nil
}

// Holder reports whether some node holds the lease for what r has looked for, and returns its note.
func (r *Read) Holder(ctx context.Context) (isHeld bool, note string, err error) {
	key := r.node.key(leaseKey, r.Name, r.Version)
	raw, err := r.node.get(ctx, key)
	var record wire.Record
	if len(raw) > noteAt && r.node.Codec.Decode(&record, key, raw[noteAt:], 0) == nil {
		note = record.Note
	}
	return holderOf(raw) != 0, note, err
}
