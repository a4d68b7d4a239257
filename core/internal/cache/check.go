package cache

import (
	"context"
	"time"
)

// This file has what Shadow and Verify need of the cache. Package audit does the comparing.

// GetInShadow is Get for a caller who runs the handler or loader in any case, and so waits for
// no other. It gives ServeFresh, WrongKey or RunFill. With RunFill, Entry is the stale entry that
// Get would have served, if there is one.
func (c *Cache) GetInShadow(ctx context.Context, q *Query) Answer {
	q.SetBudget(ctx)
	seen := c.tier.Look(ctx, &q.Query)
	would, _ := q.fromStore(&seen)
	if would.Action == ServeFresh || would.Action == WrongKey {
		return would
	}
	a := c.fillAlone(ctx, q, &seen)
	switch {
	case a.Action == RunFill:
		a.Entry = would.Entry
	case q.Policy.ForOthers(a.Entry):
		a.Action = WrongKey
	}
	return a
}

// Watch follows an entry that was valid when the watch began. It tells whether an invalidation
// explains that the entry is out of date.
type Watch interface {
	// Drop removes the entry on every node, without invalidating anything.
	Drop()
	// Undisturbed reports whether it is sure that none of the entry's scopes has been invalidated.
	Undisturbed() bool
}

// watch is a fill that never runs, and whose look has found the entry.
type watch struct{ *Fill }

// Watch returns nil unless the store itself still holds the entry that q has found. It keeps q.
func (c *Cache) Watch(q *Query, en *Entry) Watch {
	q.Budget = 0 // the caller's deadline does not concern the watch
	f := &Fill{cache: c, Query: q, seen: c.reread(context.Background(), &q.Query)}
	if f.seen.Err != nil || !f.seen.Holds(en) {
		return nil
	}
	return watch{f}
}

func (w watch) Drop()             { w.DropStale() }
func (w watch) Undisturbed() bool { return !w.Outdated(w.seen.Entry.Tags) }

// ForCheck returns the context of a run that only checks an entry. It has the values of ctx, but
// is part of no fill.
func ForCheck(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(Detach(context.WithoutCancel(ctx)), limit)
}
