// Package stats counts what an engine does, and tells its observers.
package stats

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
)

// Outcome is how a caller was served.
type Outcome uint8

// The outcomes.
const (
	Hit Outcome = iota + 1
	Miss
	Stale
	Bypass
	Retry
)

// Names has each outcome as X-Cache spells it.
var Names = [...][1]string{Hit: {"HIT"}, Miss: {"MISS"}, Stale: {"STALE"}, Bypass: {"BYPASS"}, Retry: {"RETRY"}}

// Tier is where an entry was found. It is zero for one that came from a run.
type Tier uint8

// The tiers.
const (
	Local Tier = iota + 1
	Shared
)

// Served says how one caller was served.
type Served struct {
	Outcome   Outcome
	Tier      Tier
	Reason    reason.Reason
	Collapsed bool // by another caller's run
	Stored    bool
}

// Kind says what an event is about.
type Kind uint8

// The kinds of event.
const (
	Request Kind = iota + 1
	Fill
	Refresh
	Invalidation
)

// Observer hears of something that an engine did.
type Observer func(ctx context.Context, kind Kind, route string, served Served, took time.Duration, err error)

// Stripes is how many copies there are of the busiest counters, so that the cores that
// serve one route count on different cache lines.
const Stripes = 8

// Engine holds the counters of one engine.
type Engine struct {
	Since                             time.Time
	Routes                            memo.Registry[Route]
	Invalidations, InvalidationErrors atomic.Uint64
	// Drops is shared by the engines on one store in memory.
	Drops *Drops
	// NeverEvicted is set for a store that can tell.
	NeverEvicted func() bool

	observers sync.Map // its keys point to their functions
	observed  atomic.Int32
}

// Route holds the counters of one pattern.
type Route struct {
	Engine  *Engine
	Pattern string
	_       [64]byte

	Stripes [Stripes]struct {
		Hits     [Shared + 1]atomic.Uint64 // by tier; the first counts waiters
		Others   [Retry + 1]atomic.Uint64  // by outcome, if that is no hit or bypass
		Saved    atomic.Int64
		Bypasses [reason.Count]atomic.Uint64
		_        [64]byte
	}
	Fills                      Histogram
	Refreshes, RefreshFailures atomic.Uint64
	Warmed, Replays            atomic.Uint64
	Checks                     Checks
	// Package routecache describes the tallies in RouteStats.
	NotStored, MissedBy, DroppedBy, DroppedThrough Tally
	SplitBy, DiffersBy, KeyedBy                    Tally
	Cookies, Credentials, Statuses                 Tally
	// These pick the requests whose inputs, or credentials, are named.
	Compared, Bypassed Sampler
	// Marks has the reads and the hits so far at each of the last three minutes, the oldest first.
	Marks [3]struct{ Reads, Hits atomic.Uint64 }
}

// Route returns the counters of a pattern.
func (e *Engine) Route(pattern string) *Route {
	return e.Routes.Get(pattern, func(pattern string) *Route { return &Route{Engine: e, Pattern: pattern} })
}

// Count records how a caller was served, and how much of the handler's time that saved. It asks
// for the caller's context only while somebody warms or observes, since that can allocate.
func (r *Route) Count(ctx func() context.Context, stripe uint8, served Served, saved time.Duration) {
	switch s := &r.Stripes[stripe]; {
	case warmings.Load() > 0 && Warming(ctx()):
		r.Warmed.Add(1)
		return
	case served.Outcome == Hit && served.Collapsed:
		s.Hits[0].Add(1)
	case served.Outcome == Hit:
		s.Hits[served.Tier].Add(1)
	case served.Outcome == Bypass:
		s.Bypasses[served.Reason].Add(1)
	default:
		s.Others[served.Outcome].Add(1)
	}
	if served.Outcome == Hit || served.Outcome == Stale {
		r.Stripes[stripe].Saved.Add(int64(saved))
	} else if served.Outcome != Bypass && served.Reason != reason.None && !served.Stored {
		r.NotStored.AddConstant(served.Reason.String(), 1)
	}
	if r.Engine.observed.Load() > 0 {
		r.Engine.emit(ctx(), Request, r.Pattern, served, 0, nil)
	}
}

// CountFill records a run of a handler or loader.
func (r *Route) CountFill(ctx context.Context, took time.Duration) {
	r.Fills.Add(took)
	r.Engine.emit(ctx, Fill, r.Pattern, Served{}, took, nil)
}

// CountRefresh records a run in the background.
func (r *Route) CountRefresh(ctx context.Context, took time.Duration, err error) {
	if r.Refreshes.Add(1); err != nil {
		r.RefreshFailures.Add(1)
	}
	r.Engine.emit(ctx, Refresh, r.Pattern, Served{}, took, err)
}

// CountInvalidation records an invalidation.
func (e *Engine) CountInvalidation(ctx context.Context, err error) {
	if e.Invalidations.Add(1); err != nil {
		e.InvalidationErrors.Add(1)
	}
	e.emit(ctx, Invalidation, "", Served{}, 0, err)
}

// Observe calls notify for each event until stop is called.
func (e *Engine) Observe(notify Observer) (stop func()) {
	e.observers.Store(&notify, nil)
	e.observed.Add(1)
	return sync.OnceFunc(func() {
		e.observers.Delete(&notify)
		e.observed.Add(-1)
	})
}

func (e *Engine) emit(ctx context.Context, kind Kind, route string, served Served, took time.Duration, err error) {
	for notify := range e.observers.Range {
		(*notify.(*Observer))(ctx, kind, route, served, took, err)
	}
}

type warmingKey struct{}

var warmings atomic.Int32

// BeginWarming returns the context for warming one item. Call end afterwards.
func BeginWarming(ctx context.Context) (_ context.Context, end func()) {
	warmings.Add(1)
	return context.WithValue(ctx, warmingKey{}, true), func() { warmings.Add(-1) }
}

// Warming reports whether ctx comes from [BeginWarming].
func Warming(ctx context.Context) bool { return warmings.Load() > 0 && ctx.Value(warmingKey{}) != nil }
