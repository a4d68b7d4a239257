package cache

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/task"
)

const (
	maxRefreshes = 256
	minBackoff   = time.Second
	maxBackoff   = 30 * time.Second
	// busyBackoff is the pause after finding that another node is refreshing.
	busyBackoff = 50 * time.Millisecond
)

// Purpose is why a fill runs.
type Purpose uint8

// The purposes.
const (
	// ForMiss: its caller has nothing else to serve.
	ForMiss Purpose = iota
	// InBackground: a refresh whose caller has been served the stale entry.
	InBackground
	// InForeground: a refresh whose caller gets the stale entry if it fails.
	InForeground
)

// backOff puts off the next refresh for twice as long as last time. No caller is asked
// to repeat one that timed out.
func (f *Fill) backOff(timedOut bool) time.Duration {
	d := min(max(2*f.cache.pauses.get(noRefresh, f.flight.key).backoff, minBackoff), maxBackoff)
	f.cache.pauses.start(noRefresh, f.flight.key, d, pause{backoff: d, background: f.purpose == InBackground && !timedOut})
	return d
}

// ClaimRefresh returns the fill that is to refresh the stale entry that q found, or nil if
// one is running or is not yet due. The fill keeps q. It is to be given to [Cache.Refresh] or
// [Fill.RefreshNow], or abandoned.
func (c *Cache) ClaimRefresh(q *Query) *Fill {
	key := q.VariantKey(q.Vary)
	if c.pauses.get(noRefresh, key).lasts() || c.refreshes.Load() >= maxRefreshes {
		return nil
	}
	f := &Fill{cache: c, Query: q, flight: flight{key: key}, purpose: InBackground}
	if !c.flights.tryAdd(&f.flight) {
		return nil
	}
	return f
}

// FailedInBackground reports whether the key's last refresh did.
func (f *Fill) FailedInBackground() bool {
	return f.cache.pauses.get(noRefresh, f.flight.key).background
}

// acquireForRefresh waits for no other node.
func (f *Fill) acquireForRefresh(ctx context.Context) bool {
	r := f.acquire(ctx, tier.Contender{})
	if r != nil && r.ending == withdrawn {
		f.cache.pauses.start(noRefresh, f.flight.key, busyBackoff, f.cache.pauses.get(noRefresh, f.flight.key))
	}
	return r == nil
}

// RefreshNow reports whether the caller is to run the refresh itself.
func (f *Fill) RefreshNow(ctx context.Context) bool {
	f.purpose = InForeground
	return f.acquireForRefresh(ctx)
}

// putOff ends a refresh that has not ended otherwise, and puts off the next.
func (f *Fill) putOff(timedOut bool) {
	if !f.Ended() {
		f.end(&result{ending: abandoned, others: tier.Notice{RunAlone: true, Backoff: f.backOff(timedOut)}})
	}
}

// Refresh calls work on another goroutine, with those of fills that no other node has taken.
// ctx gives only its values. If there is no room for that, it abandons the fills and reports false.
// A fill that is running already goes there with its waiters.
func (c *Cache) Refresh(ctx context.Context, fills []*Fill, work func(context.Context, []*Fill) error) bool {
	release := func() {
		for _, f := range fills {
			f.Abandon()
		}
		c.refreshes.Add(-1)
	}
	q, detached := fills[0].Query, context.WithoutCancel(ctx)
	started := c.refreshes.Add(1) <= maxRefreshes && c.tasks.Go(func() {
		defer release()
		ctx, cancel := context.WithTimeout(detached, q.Options.RefreshTimeout)
		defer cancel()
		start := clock.Now()
		task.Each(len(fills), Parallel, func(i int) {
			if f := fills[i]; f.state.Load() == acquiring {
				f.Query.Budget = 0 // the caller has been answered
				f.acquireForRefresh(ctx)
			}
		})
		if mine := slices.DeleteFunc(slices.Clone(fills), (*Fill).Ended); len(mine) > 0 {
			mine[0].CountRefresh(detached, start, c.supervise(ctx, mine, work))
		}
	})
	if !started {
		release()
	}
	return started
}

// supervise turns a panic into an error, and ends the fills that work leaves open. It does so
// at the timeout even if work ignores its context.
func (c *Cache) supervise(ctx context.Context, fills []*Fill, work func(context.Context, []*Fill) error) (err error) {
	putOff := sync.OnceFunc(func() { // twice at once would double the pause twice
		for _, f := range fills {
			f.putOff(ctx.Err() != nil)
		}
	})
	defer putOff()
	defer context.AfterFunc(ctx, putOff)()
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("panic: %v", v)
			fills[0].LogPanic(v)
		}
	}()
	return work(ctx, fills)
}

// CountRefresh counts a refresh that began then, and logs its failure.
func (f *Fill) CountRefresh(ctx context.Context, began int64, err error) {
	route := f.Query.Origin.Route
	if err != nil {
		f.cache.Log.WarnContext(ctx, "routecache: refresh failed", "route", route.Pattern, "error", err)
	}
	route.CountRefresh(ctx, clock.Since(began), err)
}

// LogPanic logs what a refresh has panicked with.
func (f *Fill) LogPanic(v any) {
	f.cache.Log.Error("routecache: refresh panicked", "route", f.Query.Origin.Route.Pattern, "panic", v, "stack", string(debug.Stack()))
}
