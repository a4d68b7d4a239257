package routecache

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/histogram"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// The routes that are no pattern.
const (
	unmatchedRoutes = "(unmatched)"
	otherRoutes     = "(other)"
	valueRoutes     = "(values)"
)

const (
	stripes        = 8
	maxMiddlewares = 4096
)

type counters struct {
	since                             time.Time
	routes                            registry[route]
	invalidations, invalidationErrors atomic.Uint64
	observers                         atomic.Pointer[[]*observer]

	mu          sync.Mutex
	middlewares []*Middleware // that have served a request, for InspectURL
}

func (c *counters) enlist(m *Middleware) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.middlewares) < maxMiddlewares && !slices.Contains(c.middlewares, m) {
		c.middlewares = append(c.middlewares, m)
	}
}

// route holds the counters of one pattern.
type route struct {
	engine   *Engine
	pattern  string
	parsed   *scope.Pattern
	lastHead atomic.Pointer[head]
	// negotiates says that a handler has given different types for one URL.
	negotiates atomic.Bool
	_          [64]byte

	// Cores that serve one hot route count on different cache lines.
	stripes [stripes]struct {
		hits     [TierShared + 1]atomic.Uint64 // the first counts waiters
		saved    atomic.Int64
		misses   atomic.Uint64
		fills    histogram.Histogram
		bypasses [reason.Count]atomic.Uint64
		_        [64]byte
	}
	stale, retries             atomic.Uint64
	refreshes, refreshFailures atomic.Uint64
	unstored                   [reason.Count]atomic.Uint64
}

func (e *Engine) route(pattern string) *route {
	if pattern == "" {
		pattern = unmatchedRoutes
	}
	if rt := e.counters.routes.all()[pattern]; rt != nil {
		return rt
	}
	return e.counters.routes.add(pattern, func(pattern string) *route {
		return &route{engine: e, pattern: pattern, parsed: e.space.Parse(pattern)}
	})
}

var nextStripe atomic.Uint32

// stripe picks the counters for a request. Adapters pool their requests, and a pool
// tends to keep each on one core.
func (r *Request) stripe() uint8 {
	if r.scratch.stripe == 0 {
		r.scratch.stripe = uint8(nextStripe.Add(1)%stripes) + stripes
	}
	return r.scratch.stripe % stripes
}

// count records how a request was served; en is the entry that it got, if any.
func (e *Engine) count(r *Request, rt *route, rep *report, en *Entry) {
	rt.count(r.stripe(), rep, en)
	if len(e.observers()) > 0 {
		e.emit(r.Context(), rep.event(rt))
	}
}

func (e *Engine) countValue(ctx context.Context, rt *route, rep report, en *Entry) {
	rt.count(rand.N[uint8](stripes), &rep, en)
	e.emit(ctx, rep.event(rt))
}

func (rep *report) event(rt *route) Event {
	return Event{
		Kind: EventRequest, Route: rt.pattern, Outcome: rep.outcome, Tier: rep.tier, Coalesced: rep.collapsed, Reason: rep.why.String(),
	}
}

func (rt *route) count(stripe uint8, rep *report, en *Entry) {
	s := &rt.stripes[stripe]
	switch rep.outcome {
	case OutcomeHit:
		if rep.collapsed {
			s.hits[0].Add(1)
		} else {
			s.hits[rep.tier].Add(1)
		}
	case OutcomeStale:
		rt.stale.Add(1)
	case OutcomeBypass:
		s.bypasses[rep.why].Add(1)
	case OutcomeRetry:
		rt.retries.Add(1)
		fallthrough
	case OutcomeMiss:
		if s.misses.Add(1); rep.why != reason.None && !rep.stored {
			rt.unstored[rep.why].Add(1)
		}
		return
	}
	if en != nil && rep.status == 0 {
		s.saved.Add(int64(en.cost))
	}
}

func (e *Engine) countFill(ctx context.Context, rt *route, stripe uint8, took time.Duration) {
	rt.stripes[stripe].fills.Add(took)
	e.emit(ctx, Event{Kind: EventFill, Route: rt.pattern, Duration: took})
}

func (e *Engine) countRefresh(ctx context.Context, rt *route, took time.Duration, err error) {
	if rt.refreshes.Add(1); err != nil {
		rt.refreshFailures.Add(1)
		e.log.WarnContext(ctx, "routecache: refresh failed", "route", rt.pattern, "error", err)
	}
	e.emit(ctx, Event{Kind: EventRefresh, Route: rt.pattern, Duration: took, Err: err})
}
