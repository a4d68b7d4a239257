package routecache

import (
	"maps"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/probe"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// Where middlewares nest, the innermost decides. An outer one attaches its Call to
// the request; an inner one finds it and makes it stand down. The depth of nesting is
// part of the key, so an outer middleware never serves an inner one's entry and skips
// what stands between them. Attaching costs allocations, so each middleware remembers
// what it has learnt of a route and stops once that is settled.

const (
	maxPatterns = 2000
	maxDepth    = 31
	// unknownDepth keeps the entries of a middleware that cannot tell its depth from all others.
	unknownDepth = maxDepth + 1
	// settleAfter gives an inner middleware behind a check some requests in which to show itself.
	settleAfter = 16
)

// nesting is what an engine knows of its caching middlewares. While only one has served
// requests, its bypasses carry no Call, so a second cannot tell if it stands behind one.
type nesting struct {
	first   atomic.Pointer[Middleware]
	several atomic.Bool
	_       [64]byte
	// bare counts such bypasses in progress.
	bare [stripes]struct {
		atomic.Int32
		_ [60]byte
	}
}

func (n *nesting) only(m *Middleware) bool { return !n.several.Load() && n.first.Load() == m }

// meet notes m, and reports whether its request may have passed another without a Call.
func (n *nesting) meet(m *Middleware) bool {
	if n.first.Load() == nil {
		n.first.CompareAndSwap(nil, m)
	}
	if n.first.Load() == m {
		return false
	}
	if !n.several.Load() {
		n.several.Store(true)
	}
	for i := range n.bare {
		if n.bare[i].Load() > 0 {
			return true
		}
	}
	return false
}

// registry is a bounded map that is read without a lock.
type registry[T any] struct {
	mu      sync.Mutex
	current atomic.Pointer[map[string]*T]
}

func (r *registry[T]) all() map[string]*T {
	if m := r.current.Load(); m != nil {
		return *m
	}
	return nil
}

// add returns the value for pattern, or the one that all share once there is no room.
func (r *registry[T]) add(pattern string, create func(pattern string) *T) *T {
	if all := r.all(); len(all) > maxPatterns {
		return all[otherRoutes]
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.all()[pattern] == nil && len(r.all()) >= maxPatterns {
		pattern = otherRoutes
	}
	if r.all()[pattern] == nil {
		next := map[string]*T{pattern: create(pattern)}
		maps.Copy(next, r.all())
		r.current.Store(&next)
	}
	return r.all()[pattern]
}

// site is what one middleware knows of one pattern and kind of method.
type site struct {
	route *route
	// open says that the pattern may stand for many routes, so nothing is ever settled.
	open      bool
	probe     bool          // the pattern looks like that of a health check
	depth     atomic.Int32  // at which a request last arrived through an outer Call
	delegates atomic.Uint32 // by depth: an inner middleware takes these requests
	innermost atomic.Int32  // requests that succeeded without one doing so, up to settleAfter
	outermost atomic.Bool   // a request has arrived at depth zero
	repeated  atomic.Bool   // this middleware is in the chain twice
	coarse    atomic.Bool   // an inner one sees other patterns, and learns its depth for each
}

// place is where a middleware stands in one request's chain.
type place struct {
	*site
	pattern string
	outer   *Call
	level   int
	// restore undoes what an outer middleware did to the request's header for a fill
	// that it has now given up.
	restore []HeaderEdit
}

func (p place) delegated() bool { return p.delegates.Load()&(1<<p.level) != 0 }

// settled reports whether inner middlewares can do without this one's Call. That none
// was reached proves nothing if there is another: a check between them may have answered.
func (p place) settled() bool {
	if p.outer != nil || p.repeated.Load() {
		return false
	}
	if p.delegated() {
		return !p.coarse.Load()
	}
	return p.innermost.Load() >= settleAfter && !p.route.engine.nesting.several.Load()
}

// leads reports whether m is known to be the first cache that a pattern's GETs meet.
func (m *Middleware) leads(pattern string) bool {
	sites := m.sites.all()[pattern]
	return sites != nil && sites[0].outermost.Load()
}

func (m *Middleware) site(pattern, method string) *site {
	sites := m.sites.all()[pattern]
	if sites == nil {
		sites = m.sites.add(pattern, func(pattern string) *[3]site {
			m.engine.counters.enlist(m)
			sites := new([3]site)
			for i := range sites {
				sites[i].route = m.engine.route(pattern)
				sites[i].open = pattern == "" || pattern == otherRoutes || scope.Open(pattern)
				sites[i].probe = probe.Path(pattern)
			}
			return sites
		})
	}
	switch method {
	case http.MethodGet:
		return &sites[0]
	case http.MethodHead:
		return &sites[1]
	}
	return &sites[2]
}

// sentPath is the path that the client sent.
func sentPath(r *Request) string {
	if r.OriginalPath != "" {
		return r.OriginalPath
	}
	return r.Path
}

// outerCall ignores a Call that a handler's own subrequest inherited with its context.
func outerCall(r *Request) *Call {
	if outer := r.exchange.Outer(); outer != nil && outer.path == memo.Hash(sentPath(r)) && outer.method == r.Method {
		return outer
	}
	return nil
}

// enter finds the request's route and takes the request over from outer middlewares.
func (m *Middleware) enter(r *Request, writes bool) place {
	pattern := r.exchange.Route().Pattern
	at := place{site: m.site(pattern, r.Method), pattern: pattern, outer: outerCall(r)}
	again, unsure := false, m.engine.nesting.meet(m)
	for c := at.outer; c != nil; c = c.at.outer {
		if !c.m.invalidator && at.level == 0 {
			at.level = min(c.at.level+1, maxDepth)
			if rec, ok := c.role.(*recording); ok {
				at.restore = rec.restore(r)
			}
		}
		if c.at.site == at.site {
			again = true
			at.repeated.Store(true)
		}
		if c.at.site != nil && c.at.pattern != pattern {
			c.at.coarse.Store(true)
		}
	}
	switch {
	case again: // depth stays that of the first place, which may arrive without a Call
		m.nested.Store(true)
	case at.level > 0 && int(at.depth.Load()) != at.level:
		m.nested.Store(true)
		at.depth.Store(int32(at.level))
	case at.level == 0:
		if at.level = int(at.depth.Load()); at.level == 0 && unsure {
			at.level = unknownDepth
		} else if at.level == 0 && !at.outermost.Load() {
			at.outermost.Store(true)
		}
	}
	// Last, since the next request may then come without a Call.
	for c := at.outer; c != nil; c = c.at.outer {
		c.yield(m, writes)
	}
	return at
}

// delegate leaves a request to an inner middleware.
func (m *Middleware) delegate(r *Request, at place) {
	if at.settled() && at.delegated() {
		r.exchange.Next(nil)
		return
	}
	r.exchange.Next(m.newCall(r, at, &silent))
}

// bypass runs the handler without the cache.
func (m *Middleware) bypass(r *Request, at place, why reason.Reason) {
	shared := m.bypasses[why]
	if at.settled() {
		if !at.delegated() {
			bare := &m.engine.nesting.bare[r.stripe()]
			bare.Add(1)
			defer bare.Add(-1)
		}
		m.engine.count(r, at.route, &report{outcome: OutcomeBypass, why: why}, nil)
		r.exchange.Next(shared)
		return
	}
	c := m.newCall(r, at, &shared.fixed)
	defer c.close(r, report{outcome: OutcomeBypass, why: why})
	r.exchange.Next(c)
}
