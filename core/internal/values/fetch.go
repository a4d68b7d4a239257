package values

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/lists"
)

// Fetch returns the value under key, calling load if there is none.
func (c Typed[T]) Fetch(ctx context.Context, key string, load func(context.Context) (T, error)) (none T, err error) {
	if value, ok := c.Hit(ctx, key); ok {
		return value, nil
	}
	it, err := c.newRead(ctx, key)
	if err != nil {
		return none, err
	}
	loadOne := func(ctx context.Context, _ []string) (map[string]T, error) {
		value, err := load(ctx)
		if err != nil {
			return nil, err
		}
		return map[string]T{it.key: value}, nil
	}
	c.settle(ctx, loadOne, []*item[T]{it})
	return it.value, unmarked(it.err)
}

// FetchMany is Fetch for many keys.
func (c Typed[T]) FetchMany(ctx context.Context, keys []string, load loader[T]) (map[string]T, error) {
	var items []*item[T]
	found, seen := make(map[string]T, len(keys)), map[string]bool{}
	for _, key := range keys {
		if _, has := found[key]; has || seen[key] {
			continue
		}
		if value, ok := c.Hit(ctx, key); ok {
			found[strings.Clone(key)] = value // the caller's memory may be reused
			continue
		}
		it, err := c.newRead(ctx, key)
		if err != nil {
			return nil, err
		}
		seen[key], items = true, append(items, it)
	}
	if c.many = true; len(items) == 0 {
		return found, c.Err
	}
	c.settle(ctx, load, items)
	var errs []error // each distinct one, with the first key that had it
	for _, it := range items {
		if it.present {
			found[it.key] = it.value
		} else if it.err != nil && !slices.ContainsFunc(errs, func(err error) bool { return errors.Is(err, it.err) }) {
			errs = append(errs, fmt.Errorf("key %q: %w", it.key, unmarked(it.err)))
		}
	}
	return found, errors.Join(errs...)
}

// settle gives each item its value or its error.
func (c Typed[T]) settle(ctx context.Context, load loader[T], items []*item[T]) {
	var open, uncached []*item[T]
	for _, it := range items {
		if c.bypasses(ctx, it, loadingIn(ctx)) {
			uncached = append(uncached, it)
		} else {
			open = append(open, it)
		}
	}
	_, _ = c.callLoader(ctx, load, uncached, nil) // each item has its error
	for len(open) > 0 {
		switch {
		case c.Common.Shadow:
			open = c.follow(ctx, load, open, c.askInShadow(ctx, open))
		case c.many:
			open = c.follow(ctx, load, open, c.Cache.Claim(ctx, lists.Map(open, queryOf)))
			open = c.follow(ctx, load, open, c.Cache.Await(ctx, lists.Map(open, queryOf)))
		default:
			open = c.follow(ctx, load, open, []cache.Answer{c.Cache.Get(ctx, &open[0].query)})
		}
	}
}

// follow does as the answers say, with at most one load and one refresh. It returns the items
// that other callers are loading.
func (c Typed[T]) follow(ctx context.Context, load loader[T], items []*item[T], answers []cache.Answer) (busy []*item[T]) {
	var mine, stale, checked []*item[T]
	for i, it := range items {
		switch a := answers[i]; {
		case a.Action == cache.Busy:
			busy = append(busy, it)
		case a.Action == cache.RunFill && it.mayRun(a.Fill):
			it.fill, it.found, mine = a.Fill, a.Entry, append(mine, it)
		case a.Action == cache.RunFill:
			it.take(ctx, cache.Answer{Action: cache.WrongKey})
		case a.Action == cache.ServeFresh && c.Common.Shadow:
			it.cache.count(ctx, a.Served(), a.Entry)
			it.found, checked = a.Entry, append(checked, it)
		default:
			if it.take(ctx, a); a.Action == cache.ServeStale {
				stale = append(stale, it.apart())
			} else if c.draws(it, &a) {
				it.found, checked = a.Entry, append(checked, it)
			}
		}
	}
	if c.Common.Shadow {
		c.shadow(ctx, load, mine, checked)
		return nil
	}
	if len(checked) > 0 {
		c.verify(ctx, load, checked)
	}
	if c.refresh(ctx, load, stale); len(mine) > 0 {
		c.loadMissing(ctx, load, mine)
	}
	return busy
}

// refresh reloads stale items in the background.
func (c Typed[T]) refresh(ctx context.Context, load loader[T], stale []*item[T]) {
	claimed := slices.DeleteFunc(stale, func(it *item[T]) bool {
		it.fill = c.Cache.ClaimRefresh(&it.query)
		return it.fill == nil
	})
	if len(claimed) == 0 {
		return
	}
	c.Cache.Refresh(ctx, lists.Map(claimed, fillOf), func(ctx context.Context, _ []*cache.Fill) error {
		// Those that another node has taken have ended.
		if mine := slices.DeleteFunc(claimed, func(it *item[T]) bool { return it.fill.Ended() || !it.mayRun(it.fill) }); len(mine) > 0 {
			return c.fill(ctx, load, mine)
		}
		return nil
	})
}
