package cache

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/task"
)

// Flights has, for each key, the one fill that the other callers in this process wait for.
// The zero value is empty.
type Flights struct {
	made  sync.Once // the map, by the first cache that is given the table
	mu    sync.Mutex
	byKey map[string]*flight
}

// flight is a fill as its waiters see it.
type flight struct {
	key     string // empty if nobody can wait for it
	began   int64  // zero unless it is for a miss
	extra   bool   // it is to overtake the key's flight, and is not in the table itself
	waiters atomic.Int32

	// The table's lock guards the rest.
	done   chan struct{} // made for the first waiter
	result *result       // readable once done is closed
	note   string
	basis  tier.Basis // that the leader is working from; zero until that is known
	turn   tier.Turn  // the leader's, once it runs
}

// tryAdd enters f into the table, unless its key has a flight already.
func (t *Flights) tryAdd(f *flight) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey[f.key] == nil {
		t.byKey[f.key] = f
	}
	return t.byKey[f.key] == f
}

// find returns the key's flight, or nil, and its run's note.
func (t *Flights) find(key string) (f *flight, note string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f = t.byKey[key]; f != nil {
		note = f.note
	}
	return f, note
}

// join makes the caller a waiter of the key's flight, or else the leader of a new one. It
// replaces a flight whose result the caller would have to refuse. That only saves time:
// result.recentEnough alone keeps old results from waiters.
func (c *Cache) join(q *Query, seen *tier.View) (*Fill, *flight) {
	c.flights.mu.Lock()
	defer c.flights.mu.Unlock()
	if old := c.flights.byKey[seen.Key]; old != nil && (old.basis.Taken.Ticket == 0 || !old.basis.VoidFor(q.arrived, seen)) {
		if !seen.OverBudget() {
			q.Budget = 0 // the wait is not the store's fault
		}
		if old.done == nil {
			old.done = make(chan struct{})
		}
		return nil, old
	}
	f := &Fill{cache: c, Query: q, seen: *seen, flight: flight{key: seen.Key, began: seen.Taken.Time}}
	c.flights.byKey[seen.Key] = &f.flight
	if seen.Version != 0 { // which another node may be running for
		f.flight.setBasis(seen.Basis)
	}
	return f, nil
}

// wait follows join. It returns nil unless the result comes in time.
func (f *flight) wait(ctx context.Context, deadline int64) *result {
	f.waiters.Add(1)
	defer f.waiters.Add(-1)
	if task.Await(ctx, f.done, -clock.Since(deadline)) {
		return f.result
	}
	return nil
}

// setBasis shows those who join what the leader is working from. The table's lock is held.
func (f *flight) setBasis(b tier.Basis) {
	// A look shows that a version is over only if it began after that version was known.
	if b.Taken.Ticket = f.basis.Taken.Ticket; b.Taken.Ticket == 0 || b.Version != f.basis.Version {
		b.Taken.Ticket = clock.Ticket()
	}
	f.basis = b
}

// finish ends f with r, and the flight that f has overtaken likewise. One that began later than f may
// know of an invalidation that r does not. Only a stored entry ends that, and only before it runs.
func (t *Flights) finish(f *flight, r *result) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if slow := t.byKey[f.key]; f.extra && slow != nil && (r.hasAnswer() && slow.began <= f.began || r.stored && slow.turn == nil) {
		t.release(slow, r)
	}
	t.release(f, r)
}

// release gives up f's turn, hands r to its waiters, and lets the next caller lead.
func (t *Flights) release(f *flight, r *result) {
	if f.turn != nil {
		f.turn.Release(r.others)
	}
	if t.byKey[f.key] == f { // or else another has taken its place
		delete(t.byKey, f.key)
	}
	if f.done != nil && f.result == nil {
		shared := *r
		f.result = &shared
		close(f.done)
	}
}
