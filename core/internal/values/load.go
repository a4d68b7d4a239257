package values

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/misses"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

// A loader loads some keys, leaving out those that do not exist.
type loader[T any] func(ctx context.Context, keys []string) (map[string]T, error)

// callLoader runs the loader for items, with retries, and gives each item its share. Without items it does nothing.
func (c Typed[T]) callLoader(ctx context.Context, load loader[T], items []*item[T], fills []*cache.Fill) (*loading, error) {
	if len(items) == 0 {
		return nil, nil
	}
	keys := lists.Map(items, keyOf)
	for attempt, pause := 0, c.Options.Backoff; ; attempt, pause = attempt+1, min(2*pause, cache.MaxLifetime) {
		l := &loading{cache: c.Cache, keys: keys, fills: fills, many: c.many, outer: loadingIn(ctx)}
		values, err := load(context.WithValue(ctx, loadingKey{}, l), slices.Clone(keys))
		if err != nil && attempt < c.Options.Retries && cacheableFor(err) <= 0 && ctx.Err() == nil {
			if !task.Await(context.Background(), ctx.Done(), pause) {
				continue
			}
			err = errors.Join(ctx.Err(), err)
		}
		for _, it := range items {
			// A cacheable error is about the keys that were left out, and any other about all.
			if it.value, it.present = values[it.key]; err != nil && (!it.present || cacheableFor(err) <= 0) {
				it.fail(err)
			}
		}
		return l, err
	}
}

// loadMissing fills items for a caller who is waiting for them, and counts each. The same call
// of the loader gets those in also, which are not stored.
func (c Typed[T]) loadMissing(ctx context.Context, load loader[T], items []*item[T], also ...*item[T]) {
	defer func() { // the loader may panic, or be cancelled
		for _, it := range items {
			it.fill.Abandon()
		}
	}()
	_ = c.fill(ctx, load, items, also...) // each item has its error
	for _, it := range items {
		if it.why == reason.Error && it.fill.HasFallback() {
			old, source := it.fill.Stale()
			it.take(ctx, cache.Answer{Action: cache.ServeFallback, Entry: old, From: source})
			continue
		}
		served := stats.Served{Outcome: stats.Miss, Reason: it.why, Stored: cache.IsStored(it.why)}
		if it.found != nil { // in shadow, it stands for a caller who got a stale value
			served = stats.Served{Outcome: stats.Stale}
		} else if it.fill.Trouble() != reason.None {
			served.Outcome = stats.Retry
		}
		c.Cache.count(ctx, served, it.found)
	}
}

// fill runs the loader once for items and, unless it is cancelled, ends their fills. It
// returns a failure if there was any.
func (c Typed[T]) fill(ctx context.Context, load loader[T], items []*item[T], also ...*item[T]) (failure error) {
	fills := lists.Map(items, fillOf)
	run, began := new(cache.Run), c.Cache.Stats.Drops.Position()
	run.Start(ctx, fills...)
	l, err := c.callLoader(run.Context(ctx), load, append(slices.Clip(items), also...), fills)
	items[0].query.Origin.Route.CountFill(ctx, clock.Since(run.Began))
	if err != nil && run.FailureIsCallers() {
		for _, it := range items {
			it.fail(err)
			it.why = reason.Cancelled
		}
		return err
	}
	// Codecs run on this goroutine, so that their panics reach the caller.
	note, aliases := l.declared()
	for _, it := range items {
		if it.present {
			c.encode(it)
		} else if ttl := cacheableFor(it.err); ttl > 0 {
			it.draft = &cache.Draft{Record: wire.Record{Kind: wire.Failure, TTL: ttl, Body: errorTexts(it.err)}}
		}
		if it.draft == nil {
			failure = cmp.Or(it.err, failure)
		} else if it.draft.Note = note; it.present {
			c.addAliases(ctx, it, aliases[it.key])
		}
		c.noteLoad(it)
	}
	task.Each(len(items), cache.Parallel, func(i int) {
		it, entry := items[i], (*cache.Entry)(nil)
		switch {
		case it.draft != nil:
			if entry, it.why = it.fill.Store(it.draft); cache.IsStored(it.why) {
				_ = c.keepVersion(it) // a failing store fails no Fetch
			}
		case it.err != nil:
			it.why = reason.Error
			it.fill.Fail(cache.Failure{Err: it.err})
		default:
			it.why = reason.NoLifetime
			it.fill.Pass(cache.Everyone)
		}
		missed := it.found == nil && (it.why != reason.Error || !it.fill.HasFallback())
		c.Cache.misses.Explain(ctx, &misses.Run{Began: began}, it.fill, entry, it.why, missed)
	})
	return failure
}

// encode gives an item the draft of its value, and that value as a hit would. One that could be stored
// but never read would make every caller load, one after another, without a word.
func (c Typed[T]) encode(it *item[T]) {
	var err error
	if it.encoded, err = c.Codec.write(it.value); err != nil {
		it.fail(fmt.Errorf("routecache: the value for %q cannot be encoded: %w", it.key, err))
		return
	}
	if it.value, err = c.Codec.read(it.encoded); err != nil {
		it.fail(fmt.Errorf("routecache: the value for %q cannot be decoded from its own encoding: %w", it.key, err))
		return
	}
	o := c.Common
	d := &cache.Draft{Record: wire.Record{
		TTL:                  cache.DefaultTTL,
		StaleWhileRevalidate: o.StaleWhileRevalidate, StaleIfError: o.StaleIfError, Keep: max(o.StaleWhileRevalidate, o.StaleIfError),
	}}
	d.Kind, d.Body = it.sealer.seal(it.encoded)
	if o.Lifetime.Set {
		d.TTL = o.Lifetime.TTL
	}
	if o.Lifetime.Max > 0 {
		d.Adaptive = o.AdaptiveRule(0, nil, it.encoded)
	}
	if d.TTL == 0 {
		d.Unstorable = reason.NoLifetime
	} else if len(it.encoded) > o.MaxBody {
		d.Unstorable = reason.BodySize
	}
	it.draft = d
}
