package routecache

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// fill is one caller's turn to run a handler or loader. It must be ended.
type fill struct {
	e      *Engine
	q      *lookup
	flight *flight // nil if nobody can wait for it
	lease  *cluster.Lease
	view   view
	began  int64
	bad    bool // the store held garbage
	ended  atomic.Bool

	background bool // a refresh, which leaves a failed lease alone
	inRequest  bool // a refresh that a request runs itself
	overwrite  bool // replaces a value that was stored meanwhile
}

// turn is how a fill's wait for the lease ended.
type turn uint8

const (
	myTurn turn = iota
	alreadyThere
	notNow
)

// maxMoves is how often a leader follows moving epochs before it does without a lease.
const maxMoves = 3

// parallelFills bounds the fills of one caller that talk to the store at once.
const parallelFills = 32

func (e *Engine) lead(ctx context.Context, q *lookup, f *flight, v *view, deadline int64) answer {
	fl := &fill{e: e, q: q, flight: f, view: *v}
	switch fl.await(ctx, deadline) {
	case myTurn:
		return answer{action: run, fill: fl}
	case alreadyThere:
		return answer{action: serveFresh, entry: fl.view.entry, tier: fl.view.tier, collapsed: true}
	}
	return q.stopped(ctx, &fl.view)
}

// alone starts a fill that neither waits nor is waited for. down is why the shared store
// has just failed this caller, if it has.
func (e *Engine) alone(ctx context.Context, q *lookup, down error) answer {
	fl := &fill{e: e, q: q, view: view{down: down}}
	if fl.firstLook(ctx); q.fresh(fl.view.entry) {
		return answer{action: serveFresh, entry: fl.view.entry, tier: fl.view.tier}
	}
	fl.establish()
	fl.began = now()
	return answer{action: run, fill: fl}
}

// firstLook gives the fill a view of its own, unless it has one from the shared store. A
// store that has just failed the caller is not asked again.
func (f *fill) firstLook(ctx context.Context) {
	if f.view.down != nil {
		f.view = f.e.lookWithout(f.q, f.view.down)
	} else if f.view.read == nil {
		f.lookAgain(ctx)
	}
}

func (f *fill) lookAgain(ctx context.Context) {
	if f.e.node == nil {
		f.view, _ = f.e.lookLocal(f.q)
		return
	}
	f.view = f.e.lookShared(ctx, f.q, true)
	f.bad = f.view.read != nil && f.view.read.Bad != nil
}

// establish makes sure that the shared store has the epochs that the entry will need.
func (f *fill) establish() {
	if f.hurry(); f.view.read != nil {
		f.check(f.e.node.Establish(f.view.read, f.q.cfg.expectedLife()))
	}
	if f.hurry(); f.view.read != nil && f.view.read.Filling {
		f.check(f.e.node.OpenLog(f.view.read))
	}
}

// check makes the fill go on without the shared store if err is not nil. A store that
// refuses writes may still answer reads, so waiters still need the version.
func (f *fill) check(err error) {
	if err != nil {
		f.view.last = f.view.version()
		f.view.read, f.view.down = nil, err
	}
}

// await returns myTurn once no other node is running the handler. Otherwise it ends
// the fill. The last look before myTurn is made under the lease, and after every
// waiter so far has arrived.
func (f *fill) await(ctx context.Context, deadline int64) (t turn) {
	t = notNow
	defer func() { // a value's decoder may panic
		switch t {
		case myTurn:
			f.began = now()
		case alreadyThere:
			v := &f.view
			f.end(&result{ending: found, entry: v.entry, scopes: v.entry.scopes}, cluster.Free, 0)
		case notNow:
			f.abandon()
		}
	}()
	f.firstLook(ctx)
	for moves := 0; ctx.Err() == nil; f.lookAgain(ctx) {
		if f.q.fresh(f.view.entry) {
			return alreadyThere
		}
		f.establish()
		f.hurry()
		f.flight.advance(&f.view)
		read := f.view.read
		if read == nil {
			return myTurn
		}
		if key := f.e.node.LeaseKey(read.Name, read.Version); f.lease == nil || f.lease.Key != key {
			f.release(cluster.Free, 0)
			if moves++; moves > maxMoves {
				return myTurn
			}
			f.lease = f.e.node.ContendFor(read, f.q.cfg.expectedLife())
		} else if f.lease.Won() {
			return myTurn
		}
		override := cluster.Failed
		if f.background {
			override = cluster.Pass
		}
		state, err := f.lease.Try(ctx, override)
		switch {
		case ctx.Err() != nil:
			return notNow
		case err != nil:
			f.check(err)
			f.flight.advance(&f.view)
			return myTurn
		case state == cluster.Pass:
			f.release(cluster.Free, 0)
			f.lookAgain(ctx)
			f.establish()
			return myTurn
		case state != cluster.Won && now() >= deadline:
			return notNow
		case state != cluster.Won:
			f.q.budget = 0
			f.lease.Wait(ctx)
		}
	}
	return notNow
}

func (f *fill) release(state cluster.State, ttl time.Duration) {
	if f.lease != nil {
		f.lease.Release(state, ttl)
		f.lease = nil
	}
}

// end releases the lease and the waiters. Only its first call counts.
func (f *fill) end(r *result, state cluster.State, ttl time.Duration) {
	if !f.ended.CompareAndSwap(false, true) {
		return
	}
	if f.lease != nil {
		f.lease.Release(state, ttl)
	}
	if f.flight == nil {
		return
	}
	if r.ending != abandoned {
		if r.view = f.view; r.scopes == nil {
			r.scopes = f.q.scopes
		}
		if r.key == "" {
			r.vary, r.key = f.q.vary, f.view.key
		}
	}
	f.flight.land(r)
}

// abandon lets one waiter take over.
func (f *fill) abandon() { f.end(&result{}, cluster.Free, 0) }

// lapse abandons a background fill that came to nothing, and puts off the next. It
// may run beside the fill's own goroutine. No request is made to repeat one that timed out.
func (f *fill) lapse(timedOut bool) {
	if !f.ended.Load() {
		f.end(&result{}, cluster.Failed, f.e.backOff(f.flight.key, !f.inRequest && !timedOut))
	}
}

// fail ends a fill whose handler failed, and shares r with the waiters.
func (f *fill) fail(r result) {
	r.ending = failed
	if f.background {
		f.end(&r, cluster.Failed, f.e.backOff(f.flight.key, !f.inRequest))
	} else {
		f.end(&r, cluster.Free, 0)
	}
}

// verify ties a result that is shared, but not stored, to the tags that its handler declared.
func (f *fill) verify(r *result, tags []string) {
	if r.outdated = len(tags) > maxTags; r.outdated {
		return // too many to check, so only those who were waiting already may have it
	}
	r.scopes = slices.Clip(f.q.scopes)
	for _, tag := range tags {
		r.scopes = scope.Add(r.scopes, f.e.space.Tag(tag))
	}
	late := r.scopes[len(f.q.scopes):]
	if len(late) == 0 || f.flight == nil {
		return
	}
	if r.verified = 1; f.view.read != nil {
		ticket := tickets.Add(1)
		if _, quiet, err := f.e.node.Stamp(f.view.read, late, 0); err == nil && quiet {
			r.verified = ticket
		}
	}
}

// pass ends a fill whose response is not for others. An entry that it was to
// replace is dropped, since the handler no longer stands by it. tags are those that it
// declared.
func (f *fill) pass(kind ending, tags []string) {
	if f.ended.Load() {
		return
	}
	if !f.q.value {
		f.e.rememberPass(kind, f.view.key, &f.view, tags)
	}
	if kind != uncacheable {
		f.end(&result{ending: kind}, cluster.Free, 0)
		return
	}
	f.drop()
	f.end(&result{ending: kind}, cluster.Pass, passLease)
}

// passLease is how long other nodes are told not to wait.
const passLease = time.Second

// trouble says what went wrong with the shared store, if anything.
func (f *fill) trouble() reason.Reason {
	switch {
	case f.view.down != nil:
		return reason.StoreError
	case f.bad:
		return reason.BadEntry
	}
	return reason.None
}

func storeReason(err error) reason.Reason {
	switch {
	case err == nil:
		return reason.None
	case errors.Is(err, ErrTooLarge):
		return reason.StoreSize
	}
	return reason.StoreError
}
