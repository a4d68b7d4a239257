package cache

import (
	"context"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/text"
)

// Get returns once there is something to serve, or it is the caller's turn to produce it.
// Of the callers that find nothing, the first becomes the leader and the others its waiters.
func (c *Cache) Get(ctx context.Context, q *Query) Answer {
	q.SetBudget(ctx)
	for {
		seen := c.tier.Look(ctx, &q.Query)
		if a, ok := q.fromStore(&seen); ok {
			return a
		}
		if err := ctx.Err(); err != nil {
			return Answer{Action: Cancelled, Err: err}
		}
		if c.passing(q, &seen) {
			return c.fillAlone(ctx, q, seen.Err)
		}
		fill, other := c.join(q, &seen)
		if fill != nil {
			return fill.lead(ctx, q.waitDeadline())
		}
		if !seen.OverBudget() {
			q.endBudget()
		}
		if !other.wait(ctx, q.waitDeadline()) {
			return q.withoutResult(ctx, &seen)
		}
		if a, ok := c.follow(ctx, q, &seen, &other.result); ok {
			return a
		}
	}
}

// follow answers a waiter from its leader's result, or reports that it must look again.
// seen is what the waiter saw before it joined.
func (c *Cache) follow(ctx context.Context, q *Query, seen *tier.Snapshot, r *result) (Answer, bool) {
	switch {
	case r.ending == declined:
		return Answer{Action: Declined}, true
	case r.ending == abandoned, r.class != Everyone && r.class != q.Class:
		return Answer{}, false
	}
	if q.Vary = text.Union(q.Vary, r.vary); q.VariantKey(q.Vary) != r.key || !r.recentEnough(q, seen) {
		return Answer{}, false
	}
	shared := Answer{Action: ServeFresh, Entry: r.entry, Source: r.source, Collapsed: true}
	switch {
	case r.ending == found:
		return shared, q.fresh(r.entry)
	case r.ending == filled:
		return shared, q.Policy.Accepts(r.entry)
	case r.ending == failed && q.coversError(seen.Entry):
		return collapsed(serve(ServeFallback, seen)), true
	case r.ending == failed && (r.entry != nil || r.err != nil):
		shared.Action, shared.Err = Fail, r.err
		return shared, true
	}
	return c.fillAlone(ctx, q, seen.Err), true
}

// recentEnough keeps the first promise: a waiter takes r only if nothing was invalidated
// between the start of r's run and the waiter's arrival.
func (r *result) recentEnough(q *Query, seen *tier.Snapshot) bool {
	if q.arrived.Ticket < r.basis.Taken.Ticket {
		// This also ensures progress: a waiter that refuses one result takes the next.
		return !q.Demand.Force || r.ending != found
	}
	return !q.Demand.Force && !r.invalidated && r.basis.ValidFor(q.arrived, seen) == tier.Valid
}

// GetFresh neither waits nor fills. It gives ServeFresh, WrongKey or Missing.
func (c *Cache) GetFresh(ctx context.Context, q *Query) Answer {
	seen := c.tier.Look(ctx, &q.Query)
	if a, _ := q.fromStore(&seen); a.Action == ServeFresh || a.Action == WrongKey {
		return a
	}
	return Answer{Action: Missing, Err: seen.Err}
}

// FillAlone is for a caller who will wait no longer. It gives RunFill, or an entry that has
// been stored meanwhile.
func (c *Cache) FillAlone(ctx context.Context, q *Query) Answer { return c.fillAlone(ctx, q, nil) }

// fillAlone starts a fill that neither waits nor is waited for. If the store has just failed
// the caller, storeErr says why.
func (c *Cache) fillAlone(ctx context.Context, q *Query, storeErr error) Answer {
	f := &Fill{cache: c, Query: q, seen: tier.Snapshot{Err: storeErr}}
	if c.tier.Reread(ctx, &q.Query, &f.seen); q.fresh(f.seen.Entry) {
		return serve(ServeFresh, &f.seen)
	}
	c.tier.Prepare(&q.Query, &f.seen)
	f.start()
	return Answer{Action: RunFill, Fill: f}
}
