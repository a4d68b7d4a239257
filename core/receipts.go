package routecache

import (
	"context"
	"fmt"
	"time"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/text"
	"github.com/routecache/routecache/core/internal/wire"
)

// Receipts lets a [Source] keep the results of its queries in its own memory, and learn from the
// engine whether they still hold. The store gets only a receipt for each, a short text that is
// invalidated as a value would be. Package sqlrc builds CacheResults on it. It is safe for concurrent use.
type Receipts struct {
	engine  *Engine
	options cache.Options
	scopes  []scope.ID
	origin  tier.Origin
}

// NewReceipts returns receipts that last for ttl. They follow the engine's [MaxWait], [Jitter],
// [Shadow] and [Verify], and are never served stale.
func (e *Engine) NewReceipts(ttl time.Duration) (*Receipts, error) {
	if ttl <= 0 || ttl > cache.MaxLifetime {
		return nil, fmt.Errorf("routecache: results must be kept for a positive time of at most ten years, not %v", ttl)
	}
	options := *e.defaults.common()
	options.Lifetime, options.StaleWhileRevalidate, options.StaleIfError = cache.Lifetime{Set: true, TTL: ttl}, 0, 0
	return &Receipts{engine: e, options: options, scopes: []scope.ID{e.cache.Space.Values()}}, nil
}

// Get reports whether the caller holds a valid result for a query, as holds has last told of a receipt.
// key must be unique to this process. name says which query it is, without its arguments.
//
// Of the concurrent callers with no result, one calls load and the others wait. load runs the query,
// and returns a new receipt with its Tags and Until, or "" if nothing was kept. If it Failed, another
// caller gets a turn. To check a hit, Get calls load too, which returns the held receipt if the result
// is the same. Under [Uncached], and while the store cannot vouch for anything, it calls neither.
func (r *Receipts) Get(ctx context.Context, key, name string, holds func(receipt string) bool, load func(check bool) (string, Read)) bool {
	c, auditor := r.engine.cache, r.engine.auditor
	if r.options.Disabled || c.Closed() || !c.StoreIsUp() || cache.IsDetached(ctx) || auditor.ComparedSince(ctx) != 0 {
		return false
	}
	q := &cache.Query{Options: &r.options, Loads: true, Query: tier.Query{
		Key: c.Prefix + "q" + key, Scopes: r.scopes, Layout: tier.InPlace, Origin: &r.origin, Policy: holder(holds), MaxBody: wire.MaxDeflated,
		OneNode: true,
	}}
	q.Arrive(c)
	q.PreferStore = c.SourcesAreRead() // an L1's lag must not be built into a response or a value
	get := c.Get
	if r.options.Shadow {
		get = c.GetInShadow
	}
	switch a := get(ctx, q); {
	case a.Action == cache.RunFill:
		r.fill(a.Fill, load)
	case a.Action == cache.ServeFresh && c.StoreIsUp() && q.Policy.Accepts(a.Entry):
		if r.options.Checked() && !a.Collapsed {
			r.check(q, a.Entry, name, load)
		}
		return true
	}
	return false
}

func (r *Receipts) fill(f *cache.Fill, load func(bool) (string, Read)) {
	defer f.Abandon()
	receipt, read := load(false)
	ttl := r.options.Lifetime.TTL - clock.Since(f.Began)
	if !read.Until.IsZero() {
		ttl = min(ttl, time.Until(read.Until))
	}
	if receipt != "" && ttl > 0 && f.Trouble() != reason.StoreError {
		f.Store(&cache.Draft{Record: wire.Record{Kind: wire.Value, Body: []byte(receipt), Tags: read.Tags, TTL: ttl}})
	} else if !read.Failed {
		f.Pass(cache.Everyone)
	}
}

// check compares a hit with the source, on the caller's goroutine since that has the connection.
func (r *Receipts) check(q *cache.Query, en *cache.Entry, name string, load func(bool) (string, Read)) {
	c, auditor, began := r.engine.cache, r.engine.auditor, clock.Now()
	route := c.Stats.Route("(results)")
	if auditor.Use(); r.options.Shadow {
		route.Checks.Shadowed.Store(true)
	} else if auditor.Draw(route, q.Key, r.options.Verify, began) && auditor.Admit() {
		defer auditor.Done()
	} else {
		return
	}
	receipt, _ := load(true)
	if receipt == "" {
		return
	}
	q.Policy = holder(func(string) bool { return true }) // the verdict may come after the caller has gone
	check := &audit.Check{
		Route: route, Key: q.Key, Shadow: r.options.Shadow,
		Stored: audit.Value(en.Body), Fresh: audit.Value(en.Body), Watch: func() cache.Watch { return c.Watch(q, en) },
	}
	if receipt != string(en.Body) {
		check.Route, check.Fresh = c.Stats.Route("(results) "+name), audit.NoValue()
		auditor.Filled(route, q.Key, nil, check.Stored)
	}
	auditor.Compare(check)
}

// holder takes a receipt only if its result is at hand.
type holder func(receipt string) bool

func (holder) Variant([]string) string        { return "" }
func (holder) ForOthers(*cache.Entry) bool    { return false }
func (h holder) Accepts(en *cache.Entry) bool { return h(text.View(en.Body)) }
