package cluster

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/batch"
)

const (
	leaseLife     = 2 * time.Second
	renewInterval = 400 * time.Millisecond
	minPoll       = 4 * time.Millisecond
	maxPoll       = 100 * time.Millisecond
)

// State is what a lease's key holds; it is the value's first byte.
type State byte

// The states of a lease.
const (
	Free   State = 0
	Held   State = 'H' // followed by the owner's token and a count of renewals
	Pass   State = 'P' // the response could not be stored, so nobody need wait
	Failed State = 'F' // a refresh failed, and no other is to start yet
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

	// Once the lease is won, mu guards seen and the fields below, and is held during writes.
	mu    sync.Mutex
	freed bool // it was released together with the entry's write
	// These epochs must outlast the holder's run by life.
	epochs []epoch
	life   time.Duration
}

// LeaseKey is the key of the lease for a name at a version of its epochs.
func (n *Node) LeaseKey(name string, version uint64) string { return n.key(leaseKey, name, version) }

// Contend returns a claim on the lease under key. It must be released.
func (n *Node) Contend(key string) *Lease {
	l := &Lease{Key: key, node: n, owner: token(), woken: make(chan struct{}, 1), poll: minPoll}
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

// Busy reports whether some node holds the lease under key.
func (n *Node) Busy(ctx context.Context, key string) (bool, error) {
	raw, err := n.get(ctx, key)
	return stateOf(raw) == Held, err
}

func (l *Lease) value(renewals uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{byte(Held)}, l.owner), renewals)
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
	claim := Item{l.Key, l.value(0), leaseLife}
	for range 3 {
		// A store may keep a key past its lifetime, so a holder that has stopped
		// renewing is also judged by this node's own clock.
		state := stateOf(l.seen)
		if state == Free || state == override || state == Held && time.Since(l.seenAt) >= leaseLife {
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
		if !bytes.Equal(raw, l.seen) {
			l.seen, l.seenAt = raw, time.Now()
		}
		if state = stateOf(raw); state != Free && state != override {
			return state, nil
		}
	}
	return Held, nil
}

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

// Wait returns when the lease may have changed hands, or ctx has ended.
func (l *Lease) Wait(ctx context.Context) {
	timer := time.NewTimer(l.poll)
	defer timer.Stop()
	l.poll = min(l.poll*3/2, maxPoll)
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
	l.released.Store(true)
	l.outcomes <- outcome
}

// Settle waits until the release of a lease that was won has been written.
func (l *Lease) Settle() { <-l.ended }

func (l *Lease) hold() {
	defer l.end()
	ticker := time.NewTicker(renewInterval)
	defer ticker.Stop()
	for renewals := uint64(1); ; renewals++ {
		outcome := Item{Key: l.Key}
		select {
		case <-ticker.C:
			if l.renew(renewals) {
				continue
			}
			close(l.lost)
			return
		case outcome = <-l.outcomes:
		case <-l.node.tasks.Closing():
			select {
			case outcome = <-l.outcomes:
			default:
			}
		}
		l.leave(outcome)
		l.node.wakers.wake(l.Key)
		return
	}
}

// renew reports false if the lease is another's.
func (l *Lease) renew(renewals uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.freed {
		return true
	}
	if !l.write(Item{l.Key, l.value(renewals), leaseLife}) {
		return false
	}
	_ = l.node.maintain(l.epochs, l.life) // the next renewal tries again
	return true
}

// leave writes the outcome and tells the other nodes.
func (l *Lease) leave(outcome Item) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.freed {
		return
	}
	if l.node.batching() {
		results, err := l.node.runBatch(l.releaseSteps(outcome))
		if err == nil && results[0].Done || unanswered(err) {
			return
		}
	}
	l.write(outcome)
	l.node.publish(released, []byte(l.Key))
}

func (l *Lease) releaseSteps(outcome Item) []batch.Step {
	steps := []batch.Step{swapStep(l.seen, outcome), l.node.publishStep(released, []byte(l.Key))}
	require(steps, 0)
	return steps
}

// write replaces the value if it is still this owner's, or the store has lost it.
// It reports false if the lease is another's.
func (l *Lease) write(item Item) bool {
	for range 2 {
		swapped, err := l.node.swap(l.seen, item)
		if swapped {
			l.seen = item.Value
		}
		if swapped || err != nil {
			break
		}
		raw, err := l.node.get(context.Background(), l.Key)
		if err != nil || raw == nil && item.Value == nil {
			break
		}
		if raw != nil && !l.mine(raw) {
			return false
		}
		l.seen = raw
	}
	return true
}
