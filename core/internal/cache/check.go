package cache

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/scope"
)

// Rehearse is Get for a caller who runs the handler or loader in any case, and so waits for no
// other. It gives ServeFresh, WrongKey or RunFill. With RunFill, Entry is the stale entry that
// Get would have served, if there is one.
func (c *Cache) Rehearse(ctx context.Context, q *Query) Answer {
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

// watch follows one entry, to tell whether an invalidation explains that it is out of date.
type watch struct {
	cache  *Cache
	query  *Query
	seen   tier.Snapshot // of the entry
	scopes []scope.ID
	epochs tier.Snapshot // of those scopes
}

// Watch returns nil unless the store itself still holds the entry that q has found. It keeps q.
func (c *Cache) Watch(q *Query, en *Entry) audit.Watch {
	w := &watch{cache: c, query: q, scopes: slices.Clone(q.Scopes)}
	for _, tag := range en.Tags {
		w.scopes = scope.Add(w.scopes, c.Space.Tag(tag))
	}
	// The epochs come first. If the entry is valid after that, they are its own.
	w.epochs = c.epochs(context.Background(), w.scopes)
	q.endBudget()
	if c.tier.Reread(context.Background(), &q.Query, &w.seen); w.epochs.Err != nil || w.seen.Err != nil || !c.sameEntry(en, w.seen.Entry) {
		return nil
	}
	return w
}

// sameEntry allows for a shared store, whose entries are decoded anew and timed by the wall clock.
func (c *Cache) sameEntry(a, b *Entry) bool {
	return a == b || b != nil && c.Health().Shared && a.Cost == b.Cost && time.Duration(a.Stored-b.Stored).Abs() < time.Second && bytes.Equal(a.Body, b.Body)
}

// epochs reads those of some scopes, by looking for a key that no entry has.
func (c *Cache) epochs(ctx context.Context, scopes []scope.ID) tier.Snapshot {
	return c.tier.Look(ctx, &tier.Query{Key: c.Prefix + "s", Scopes: scopes, Layout: tier.InPlace, Origin: new(tier.Origin), PreferStore: true})
}

// Drop removes the entry on every node, without invalidating anything.
func (w *watch) Drop() { w.cache.tier.Drop(&w.query.Query, &w.seen) }

// Undisturbed reports whether it is sure that none of the entry's scopes has been invalidated.
func (w *watch) Undisturbed() bool {
	now := w.cache.epochs(context.Background(), w.scopes)
	return now.Err == nil && now.Version == w.epochs.Version && (now.Version != 0 || !w.cache.Health().Shared) && !w.epochs.Invalidated(w.scopes)
}

// Purge tells the listener of scopes in which wrong entries were served. It invalidates nothing.
func (c *Cache) Purge(ids []scope.ID) {
	_ = c.announce(context.Background(), ids, nil, nil) // the listener retries
}

// storeIsUp reports whether the store is being called, and has heard of every invalidation.
func (c *Cache) storeIsUp() bool {
	h := c.Health()
	return !h.BreakerOpen && h.PendingInvalidations == 0
}

// ForCheck returns the context of a run that only checks an entry. It has the values of ctx, but
// is part of no fill.
func ForCheck(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(Uncached(outsideRuns{context.WithoutCancel(ctx)}), limit)
}

type outsideRuns struct{ context.Context }

func (c outsideRuns) Value(key any) any {
	if key == (runKey{}) {
		return nil
	}
	return c.Context.Value(key)
}

// Comparison is what the context of a run says if its result is to be compared with an entry.
type Comparison struct {
	Began int64
	// Experiment says that no client sent the run's request. What it loads must not be stored.
	Experiment bool
}

type comparisonKey struct{}

// ForComparison marks the context of such a run, which begins now.
func ForComparison(ctx context.Context, experiment bool) context.Context {
	return context.WithValue(ctx, comparisonKey{}, Comparison{clock.Now(), experiment})
}

// ComparisonOf returns the zero Comparison for any other context.
func (c *Cache) ComparisonOf(ctx context.Context) (mark Comparison) {
	if c.Audit.InUse() {
		mark, _ = ctx.Value(comparisonKey{}).(Comparison)
	}
	return mark
}
