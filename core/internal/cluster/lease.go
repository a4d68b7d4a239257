package cluster

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/task"
)

const (
	leaseLife     = 2 * time.Second
	renewInterval = 400 * time.Millisecond
	minPoll       = 4 * time.Millisecond
	maxPoll       = 100 * time.Millisecond
	// slowestPoll bounds what a store may ask for. A waiter must stay announced, and take over
	// from a dead node within 3 s.
	slowestPoll = 250 * time.Millisecond
)

// State is what a lease's key holds; it is the value's first byte.
type State byte

// The states of a lease.
const (
	Free   State = 0
	Held   State = 'H' // followed by the owner's token, a count of renewals, and perhaps a lineage and a note
	Pass   State = 'P' // the response could not be stored, so nobody need wait
	Failed State = 'F' // a refresh failed, and no other is to start yet
	// These leave the lease free, and tell how its last run ended. A generation follows.
	Errored   State = 'E' // it left no entry, and another run would most likely leave none
	Outdated  State = 'I' // its entry was invalidated before it could be stored
	Discarded State = 'D' // it was cancelled, but ran to its end
	// Won is never stored: the lease is the caller's.
	Won State = 'W'
)

func stateOf(raw []byte) State {
	if len(raw) == 0 {
		return Free
	}
	switch s := State(raw[0]); {
	case s == Held && len(raw) >= 17, s == Pass, s == Failed:
		return s
	}
	return Free
}

// lineage is a holder's place in a series of holders. Each but the first took the lease from
// the outcome that the one before had left, and has the next generation.
type lineage struct {
	generation uint64
	after      State // that outcome; Free for the first
}

// lineageOf reads that of a holder. The first of a series has its token for its generation.
func lineageOf(raw []byte) lineage {
	switch {
	case stateOf(raw) != Held:
		return lineage{}
	case len(raw) < 26 || State(raw[25]) == Free:
		return lineage{generation: binary.BigEndian.Uint64(raw[1:])}
	}
	return lineage{binary.BigEndian.Uint64(raw[17:]), State(raw[25])}
}

// outcomeOf reads what a holder has left, as the lineage of its successor.
func outcomeOf(raw []byte) lineage {
	if len(raw) < 9 || !State(raw[0]).hasGeneration() {
		return lineage{}
	}
	return lineage{binary.BigEndian.Uint64(raw[1:]) + 1, State(raw[0])}
}

func (s State) hasGeneration() bool { return s == Errored || s == Outdated || s == Discarded }

// Lease is one contender's claim on the right to run something.
type Lease struct {
	Key string

	node     *Node
	owner    uint64
	woken    chan struct{}
	poll     time.Duration
	seen     []byte // the value last read or written
	seenAt   time.Time
	outcomes chan Item // non-nil once the lease is won
	ended    chan struct{}
	lost     chan struct{}
	released atomic.Bool
	lineage  // this contender's, if it wins

	announced   Waiters
	announcedAt time.Time
	lastWaiters atomic.Pointer[[]byte] // what the waiters' key held at the release, if that read it

	// Once the lease is won, mu guards seen and the fields below, and is held during writes.
	mu       task.Lock
	freed    bool // it was released together with the entry's write
	renewals uint64
	note     []byte // encoded
	troubled bool   // the store failed the last write
	// These epochs must outlast the holder's run by life.
	epochs []epoch
	life   time.Duration
}

// LeaseKey is the key of the lease for a name at a version of its epochs.
func (n *Node) LeaseKey(name string, version uint64) string { return n.key(leaseKey, name, version) }

// Contend returns a claim on the lease under key. It must be released.
func (n *Node) Contend(key string) *Lease {
	l := &Lease{Key: key, node: n, owner: token(), woken: make(chan struct{}, 1), poll: min(max(n.Poll, minPoll), slowestPoll), mu: task.NewLock()}
	l.generation = l.owner
	n.wakers.add(key, l.woken)
	return l
}

// ContendFor is Contend for the fill that r was established for. However long that
// runs, its epochs are kept from expiring.
func (n *Node) ContendFor(r *Read, life time.Duration) *Lease {
	l := n.Contend(n.LeaseKey(r.Name, r.Version))
	l.epochs, l.life = slices.Clone(r.epochs), min(life, provisionalLife)
	return l
}

// keepAlive has the clock and the fence kept from expiring too.
func (l *Lease) keepAlive(marks []epoch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.epochs = append(slices.DeleteFunc(l.epochs, func(e epoch) bool { return e.key != "" }), marks...)
}

func (l *Lease) value() []byte {
	value := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{byte(Held)}, l.owner), l.renewals)
	if l.after != Free || l.note != nil {
		value = append(binary.BigEndian.AppendUint64(value, l.generation), byte(l.after))
	}
	return append(value, l.note...)
}

func (l *Lease) mine(raw []byte) bool {
	return stateOf(raw) == Held && binary.BigEndian.Uint64(raw[1:]) == l.owner
}

// Won reports whether Try has returned Won.
func (l *Lease) Won() bool { return l.outcomes != nil }

// Lost is closed if another contender takes a lease that was won.
func (l *Lease) Lost() <-chan struct{} { return l.lost }

// Try takes the lease if it is free, abandoned, or in the state override, and then
// renews it until it is released. It returns Won, or the state that stopped it.
func (l *Lease) Try(ctx context.Context, override State) (State, error) {
	l.node.awaitRelease(ctx, l.Key)
	for range 3 {
		if err := ctx.Err(); err != nil {
			return Free, err
		}
		state := stateOf(l.seen)
		if state == Free || state == override || l.lapsed() {
			if l.lineage = outcomeOf(l.seen); l.after == Free {
				l.generation = l.owner
			}
			claim := Item{l.Key, l.value(), leaseLife}
			if swapped, err := l.node.swap(l.seen, claim); err != nil {
				l.node.withdraw(claim)
				return Free, err
			} else if swapped {
				return l.win(claim.Value), nil
			}
		}
		raw, err := l.node.get(ctx, l.Key)
		if err != nil {
			return Free, err
		}
		if l.mine(raw) {
			return l.win(raw), nil // the client retried a write that had succeeded
		}
		l.see(raw)
		if state = stateOf(raw); state != Free && state != override {
			return state, nil
		}
	}
	return Held, nil
}

func (l *Lease) see(raw []byte) {
	if !bytes.Equal(raw, l.seen) {
		l.seen, l.seenAt = raw, time.Now()
	}
}

// lapsed judges a holder that has stopped renewing by this node's own clock, since a store
// may keep a key past its lifetime.
func (l *Lease) lapsed() bool { return stateOf(l.seen) == Held && time.Since(l.seenAt) >= leaseLife }

// Poll returns Held while the holder that was last seen still has the lease. Otherwise it
// returns the state that this holder left, or Free if that is not known.
func (l *Lease) Poll(ctx context.Context) (State, error) {
	raw, err := l.node.get(ctx, l.Key)
	if err != nil {
		return Free, err
	}
	holder, now := lineageOf(l.seen).generation, lineageOf(raw)
	switch l.see(raw); {
	case l.lapsed():
		return Free, nil
	case stateOf(raw) == Held && now.generation == holder:
		return Held, nil
	case stateOf(raw) == Held:
		return now.after, nil
	case stateOf(raw) == Free:
		return outcomeOf(raw).after, nil
	}
	return stateOf(raw), nil
}

// Generation is that of the holder that was last seen, which may be this one or have left
// an outcome since. It is zero if there is none.
func (l *Lease) Generation() uint64 {
	if l.Won() {
		return l.generation
	}
	if next := outcomeOf(l.seen); next.after != Free {
		return next.generation - 1
	}
	return lineageOf(l.seen).generation
}

// Follows returns what the last holder left to a lease that was won.
func (l *Lease) Follows() State { return l.after }

func (l *Lease) win(value []byte) State {
	l.seen = value
	l.outcomes, l.ended, l.lost = make(chan Item, 1), make(chan struct{}), make(chan struct{})
	l.node.held.Store(l.Key, l)
	if !l.node.tasks.Go(l.hold) {
		l.end()
	}
	return Won
}

func (l *Lease) end() {
	l.node.held.CompareAndDelete(l.Key, l)
	close(l.ended)
}

// awaitRelease keeps a node from taking its own last lease, whose release is still on
// its way to the store, for another node's fill.
func (n *Node) awaitRelease(ctx context.Context, key string) {
	if held, ok := n.held.Load(key); ok && held.(*Lease).released.Load() {
		select {
		case <-held.(*Lease).ended:
		case <-ctx.Done():
		}
	}
}

// Wait returns when the lease may have changed hands, or ctx has ended. overtaken says that
// the lease's version has been invalidated.
func (l *Lease) Wait(ctx context.Context, overtaken bool) {
	if overtaken {
		l.announce(Overtaken)
	} else {
		l.announce(Waiting)
	}
	timer := time.NewTimer(l.poll)
	defer timer.Stop()
	l.poll = min(l.poll*3/2, max(maxPoll, 4*l.node.Poll), slowestPoll)
	select {
	case <-l.woken:
	case <-timer.C:
	case <-ctx.Done():
	}
}

// Release gives up the claim. A lease that was won is left in state for ttl, or
// Free. The store is told in the background; see Settle.
func (l *Lease) Release(state State, ttl time.Duration) {
	l.node.wakers.remove(l.Key, l.woken)
	if !l.Won() {
		return
	}
	outcome := Item{Key: l.Key}
	if state != Free {
		outcome.Value, outcome.TTL = []byte{byte(state)}, ttl
	}
	if state.hasGeneration() {
		outcome.Value = binary.BigEndian.AppendUint64(outcome.Value, l.generation)
	}
	l.released.Store(true)
	l.outcomes <- outcome
}

// Settle waits until the release of a lease that was won has been written.
func (l *Lease) Settle() { <-l.ended }
