// Package nesting tells a cache middleware how many others stand in front of it.
//
// Where middlewares nest, the innermost decides. The rule that makes this safe is that an
// entry's key holds the depth of the middleware that stored it. An outer middleware thus
// never serves an inner one's entry, which would skip the checks between the two.
//
// A middleware learns its depth from a mark that the outer one attaches to the request.
// A mark costs allocations, and two kinds of request can do without:
//
//   - one for a route that an inner middleware is known to take, since that one has
//     remembered its depth;
//   - a bypass, while the engine has seen only one middleware. If a second shows up during
//     such a request, it cannot tell its depth, and uses one that no other does.
package nesting

import (
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/stats"
)

const (
	maxDepth     = 31
	unknownDepth = maxDepth + 1
	// settleAfter gives an inner middleware behind a check some requests in which to show up.
	settleAfter = 16
)

// Engine is what one engine knows of its middlewares.
type Engine struct {
	first   atomic.Pointer[Layer]
	several atomic.Bool
	_       [64]byte
	// unmarked counts the bypasses in progress that carry no mark.
	unmarked [stats.Stripes]struct {
		atomic.Int32
		_ [60]byte
	}
}

// Layer is one middleware.
type Layer struct {
	Engine *Engine
	nested atomic.Bool
}

// Nested reports whether any request has reached the layer through another.
func (l *Layer) Nested() bool { return l.nested.Load() }

// Alone reports whether the engine has seen no other layer.
func (l *Layer) Alone() bool { return !l.Engine.several.Load() && l.Engine.first.Load() == l }

// register notes l, and reports whether its request may have lost a mark on the way.
func (l *Layer) register() (unsure bool) {
	e := l.Engine
	if e.first.Load() == nil {
		e.first.CompareAndSwap(nil, l)
	}
	if e.first.Load() == l {
		return false
	}
	if !e.several.Load() {
		e.several.Store(true)
	}
	for i := range e.unmarked {
		if e.unmarked[i].Load() > 0 {
			return true
		}
	}
	return false
}

// Route is what one layer remembers of one route.
type Route struct {
	// Exact says that this stands for one pattern and one method. Only then can what one
	// request met be expected of the next.
	Exact bool

	depth     atomic.Int32  // at which a marked request last arrived
	takenOver atomic.Uint32 // by depth: an inner layer takes these requests
	answered  atomic.Int32  // requests that succeeded without one doing so, up to settleAfter
	outermost atomic.Bool   // a request has arrived at depth zero
	repeated  atomic.Bool   // the layer is in the chain twice
	coarse    atomic.Bool   // an inner layer sees other patterns, and learns its depth for each
}

// Outermost reports whether the layer is known to be the first that the route's requests meet.
func (r *Route) Outermost() bool { return r.outermost.Load() }

// Usual returns the place where the layer has last served the route.
func (r *Route) Usual() Place {
	p := Place{route: r, Depth: int(r.depth.Load())}
	for r.repeated.Load() && p.Delegates() {
		p.Depth++
	}
	return p
}

// Place is where a layer stands in one request's chain. Its address is the mark.
type Place struct {
	Depth int

	layer   *Layer
	route   *Route // nil for a middleware that caches nothing
	pattern string
	outer   *Place
}

// Uncounted returns the place of a middleware that caches nothing, and so adds no depth.
func Uncounted(outer *Place) Place { return Place{outer: outer} }

// Enter places a request that has the mark outer, or none. The caller then calls TakeOver on
// each outer place.
func (l *Layer) Enter(route *Route, pattern string, outer *Place) Place {
	p := Place{layer: l, route: route, pattern: pattern, outer: outer}
	again, unsure := false, l.register()
	for o := outer; o != nil; o = o.outer {
		if o.route == nil {
			continue
		}
		if p.Depth == 0 {
			p.Depth = min(o.Depth+1, maxDepth)
		}
		if o.route == route {
			again = true
			route.repeated.Store(true)
		}
		if o.pattern != pattern {
			o.route.coarse.Store(true)
		}
	}
	switch remembered := int(route.depth.Load()); {
	case again: // the route keeps the depth of the first place, which may get no mark
		l.nested.Store(true)
	case p.Depth > 0 && p.Depth != remembered:
		l.nested.Store(true)
		route.depth.Store(int32(p.Depth))
	case remembered > 0:
		p.Depth = remembered
	case unsure:
		p.Depth = unknownDepth
	case !route.outermost.Load():
		route.outermost.Store(true)
	}
	return p
}

// Detached returns the place of a run that goes on after the outer layers have returned.
func (p *Place) Detached() Place {
	own := *p
	own.outer = nil
	return own
}

// Inner reports whether the place is known to be behind another.
func (p *Place) Inner() bool { return p.Depth > 0 && p.Depth != unknownDepth }

// On returns the place as it is for another of the layer's routes, such as that of another method.
func (p *Place) On(route *Route) *Place {
	other := *p
	other.route = route
	return &other
}

func (p *Place) learns() bool { return p.route != nil && p.route.Exact }

// TakeOver notes that an inner layer has taken the request.
func (p *Place) TakeOver() {
	if p.learns() {
		p.route.takenOver.Or(1 << p.Depth)
	}
}

// Answered notes that the request has succeeded, and met no inner layer.
func (p *Place) Answered() {
	if p.learns() && p.route.answered.Load() < settleAfter {
		p.route.answered.Add(1)
	}
}

// Delegates reports whether the route's requests are to be left to an inner layer.
func (p *Place) Delegates() bool { return p.route.takenOver.Load()&(1<<p.Depth) != 0 }

// NeedsMark reports whether an inner layer may need the request to be marked. That none was
// reached so far proves nothing if the engine has another: a check between may have answered.
func (p *Place) NeedsMark() bool {
	switch {
	case p.outer != nil || p.route.repeated.Load():
		return true
	case p.Delegates():
		return p.route.coarse.Load()
	}
	return p.route.answered.Load() < settleAfter || p.layer.Engine.several.Load()
}

// Unmarked returns the counter that a bypass without a mark must raise while it runs.
func (p *Place) Unmarked(stripe uint8) *atomic.Int32 { return &p.layer.Engine.unmarked[stripe].Int32 }
