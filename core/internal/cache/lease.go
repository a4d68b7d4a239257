package cache

import (
	"cmp"
	"context"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/cluster"
)

// A lease is for one key at one version of its epochs. A leader stays with the version that
// it first saw, however often that is invalidated while it waits, since a run for that version
// is recent enough for it. Later callers see a later version, and start a flight of their own.
// So each invalidation costs at most one run.

// acquire moves a fill on from acquiring, and may wait for another node until deadline. It
// returns nil once the fill is running. Otherwise it has ended it with the result returned.
func (f *Fill) acquire(ctx context.Context, deadline int64) (r *result) {
	returned := false
	defer func() {
		if !returned { // a policy has panicked
			f.end(&result{ending: withdrawn})
		}
	}()
	if r = f.contend(ctx, deadline); r != nil {
		f.end(r)
	} else {
		f.cache.tier.Prepare(&f.Query.Query, &f.seen)
		f.flight.rebase(f.seen.Basis)
		f.start()
	}
	returned = true
	return r
}

// contend returns nil once no other node is running the key, or it is no use waiting for one.
func (f *Fill) contend(ctx context.Context, deadline int64) *result {
	t, q := f.cache.tier, f.Query
	if t.Resume(ctx, &q.Query, &f.seen); ctx.Err() != nil {
		return &result{ending: withdrawn}
	}
	if r := f.found(&f.seen); r != nil {
		return r
	}
	r := f.claim(ctx, deadline)
	if r == nil && f.leaseIsOld && q.runsMissed == 0 && f.lease.Won() && f.lease.Follows() == cluster.Free {
		// Nobody has waited for the earlier version yet. It may have been only half of an
		// invalidation, since a store need not replace several epochs at once.
		f.lease.Release(cluster.Free, 0)
		f.leaseIsOld = false
		r = f.claim(ctx, deadline)
	}
	return r
}

// claim contends for the lease of the version that the fill has last seen.
func (f *Fill) claim(ctx context.Context, deadline int64) *result {
	q := f.Query
	if f.lease = f.cache.tier.Lease(ctx, &q.Query, &f.seen); f.lease == nil {
		return nil
	}
	first := f.seen
	if f.flight.rebase(first.Basis); !f.lease.Won() {
		return f.awaitLease(ctx, &first, deadline)
	}
	q.endBudget()
	return f.found(&f.seen)
}

// awaitLease tries for the lease, and waits for each node that gets it first.
func (f *Fill) awaitLease(ctx context.Context, first *tier.Snapshot, deadline int64) *result {
	// A refresh is not held back by an uncacheable result, nor a miss by a failed refresh.
	q, ignored := f.Query, cluster.Failed
	if f.purpose != ForMiss {
		ignored = cluster.Pass
	}
	for {
		state, err := f.try(ctx, ignored)
		switch {
		case ctx.Err() != nil:
			return &result{ending: withdrawn}
		case err != nil:
			f.seen.Fail(err)
			return nil
		case state == cluster.Won, state == cluster.Pass, q.runsMissed >= maxRunsMissed && f.purpose == ForMiss:
			// This look is under the lease, so it cannot miss what the last holder stored.
			r := f.lookAgain(ctx, first)
			if state == cluster.Won {
				q.endBudget()
			}
			return r
		case clock.Now() >= deadline:
			return &result{ending: withdrawn}
		}
		if r, over := f.awaitHolder(ctx, first, deadline); over {
			return r
		}
	}
}

// try is one attempt at the lease. That can take several round trips, so it keeps to the budget.
func (f *Fill) try(ctx context.Context, ignored cluster.State) (cluster.State, error) {
	if f.Query.Budget == 0 {
		return f.lease.Try(ctx, ignored)
	}
	short, cancel := context.WithTimeoutCause(ctx, -clock.Since(f.Query.Budget), tier.ErrOverBudget)
	defer cancel()
	state, err := f.lease.Try(short, ignored)
	if err != nil {
		err = cmp.Or(context.Cause(short), err)
	}
	return state, err
}

// awaitHolder waits for the node that has the lease. It reports false if that node has left
// nothing, and the lease is to be tried for again.
func (f *Fill) awaitHolder(ctx context.Context, first *tier.Snapshot, deadline int64) (r *result, over bool) {
	q, held := f.Query, sighting{generation: f.lease.Generation()}
	q.endBudget()
	for {
		f.lease.Wait(ctx, f.seen.Version != first.Version)
		if r = f.lookAgain(ctx, first); r != nil || f.seen.Err != nil {
			return r, true
		}
		asked := clock.Ticket()
		outcome, err := f.lease.Poll(ctx)
		switch {
		case ctx.Err() != nil, outcome == cluster.Held && clock.Now() >= deadline:
			return &result{ending: withdrawn}, true
		case err != nil:
			f.seen.Fail(err)
			return nil, true
		case outcome == cluster.Held:
			held.ticket = asked
			continue
		}
		if r = f.lookAgain(ctx, first); r != nil || f.seen.Err != nil {
			return r, true
		}
		if q.runsMissed++; outcome == cluster.Errored || outcome == cluster.Failed || outcome == cluster.Pass {
			q.runsMissed = maxRunsMissed
			return nil, true
		}
		left := f.cache.tier.HandedOver(ctx, &q.Query, first, f.lease, held.generation)
		if left.Entry == nil {
			return nil, false
		}
		return &result{
			ending: handedOver, entry: left.Entry, vary: left.Entry.Vary, key: left.Key, basis: left.Basis,
			generation: held.generation, sightings: [2]sighting{held, {f.lease.Generation(), asked}},
		}, true
	}
}

// lookAgain looks for an entry that is valid now, or that was for the leader's first look.
func (f *Fill) lookAgain(ctx context.Context, first *tier.Snapshot) *result {
	t, q := f.cache.tier, &f.Query.Query
	if t.Reread(ctx, q, &f.seen); ctx.Err() != nil {
		return &result{ending: withdrawn}
	}
	f.leaseIsOld = f.seen.Err == nil && f.seen.Version != first.Version
	if r := f.found(&f.seen); r != nil || !f.leaseIsOld {
		return r
	}
	earlier := t.Recall(ctx, q, first)
	return f.found(&earlier)
}

// found returns a result if a look has found a fresh entry.
func (f *Fill) found(s *tier.Snapshot) *result {
	if !f.Query.fresh(s.Entry) {
		return nil
	}
	return &result{
		ending: found, entry: s.Entry, source: s.Source, vary: f.Query.Vary, key: s.Key,
		began: s.Taken.Ticket, basis: s.OfEntry(),
	}
}
