package values

import (
	"context"
	"sync"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

// askInShadow waits for no other caller.
func (c Typed[T]) askInShadow(ctx context.Context, items []*item[T]) []cache.Answer {
	c.Cache.auditor.Use()
	c.Cache.origin().Route.Checks.Shadowed.Store(true)
	answers := make([]cache.Answer, len(items))
	task.Each(len(items), cache.Parallel, func(i int) { answers[i] = c.Cache.GetInShadow(ctx, &items[i].query) })
	return answers
}

// shadow loads all items in one call. It stores those that were missing, and compares the rest
// with what it would have served.
func (c Typed[T]) shadow(ctx context.Context, load loader[T], missing, hits []*item[T]) {
	began := clock.Now()
	if len(missing) > 0 {
		c.loadMissing(ctx, load, missing, hits...)
	} else {
		_, _ = c.callLoader(audit.ForComparison(ctx), load, hits, nil) // each item has its error
	}
	for _, it := range hits {
		c.compare(it, began, nil)
	}
}

// draws reports whether an item's answer is to be checked.
func (c Typed[T]) draws(it *item[T], a *cache.Answer) bool {
	if c.Common.Verify == 0 || a.Action != cache.ServeFresh || a.Collapsed {
		return false
	}
	c.Cache.auditor.Use()
	return c.Cache.auditor.Draw(it.query.Origin.Route, it.query.Key, c.Common.Verify, clock.Now())
}

// verify loads items that have been served once more, in the background, and compares them.
func (c Typed[T]) verify(ctx context.Context, load loader[T], served []*item[T]) {
	route := c.Cache.origin().Route
	reload := func() []*item[T] {
		ctx, cancel := cache.ForCheck(ctx, c.Common.RefreshTimeout)
		defer cancel()
		items := lists.Map(served, (*item[T]).apart)
		if _, err := c.callLoader(audit.ForComparison(ctx), load, items, nil); err != nil && cacheableFor(err) <= 0 {
			audit.Failing(route)
		}
		return items
	}
	c.Cache.auditor.Go(route, func() {
		began, again := clock.Now(), sync.OnceValue(reload)
		for i, it := range reload() {
			c.compare(it, began, func(string, []string) *audit.Content { return again()[i].loaded() })
		}
	})
}

// compare checks the entry that an item found against what has been loaded for it since.
func (c Typed[T]) compare(it *item[T], began int64, rerun func(string, []string) *audit.Content) {
	en, stored, fresh := it.found, audit.NoValue(), it.loaded()
	if fresh == nil {
		return
	}
	if fresh.Began, fresh.Ended = began, clock.Now(); en.Kind != wire.Failure {
		encoded, err := it.sealer.open(en.Kind, en.Body)
		if err != nil {
			return
		}
		if stored = audit.Value(encoded); it.present && it.codec.isCustom() && it.codec.same(encoded, fresh.Body) {
			fresh = stored
		}
	}
	q := &it.apart().query
	c.Cache.auditor.Compare(&audit.Check{
		Route: q.Origin.Route, Key: q.Key, Shadow: c.Common.Shadow, Except: c.Common.Except,
		Stored: stored, Fresh: fresh, Watch: func() cache.Watch { return c.Cache.Watch(q, en) }, Rerun: rerun,
	})
}

// loaded returns what the loader gave for the item, or nil if it failed.
func (it *item[T]) loaded() *audit.Content {
	if it.present {
		if encoded, err := it.codec.write(it.value); err == nil {
			return audit.Value(encoded)
		}
	} else if it.err == nil || cacheableFor(it.err) > 0 {
		return audit.NoValue()
	}
	return nil
}

// noteLoad tells the auditor how a fill went.
func (c Typed[T]) noteLoad(it *item[T]) {
	switch route := it.query.Origin.Route; {
	case !c.Common.Checked():
	case it.present:
		c.Cache.auditor.Filled(route, it.query.Key, nil, audit.Value(it.encoded))
	case it.draft == nil && it.err != nil:
		audit.Failing(route)
	}
}
