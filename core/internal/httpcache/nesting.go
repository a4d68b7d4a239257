package httpcache

import (
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/memo"
)

// Where middlewares nest, the innermost decides. A key holds the level of the middleware that stored
// it, so an outer one never serves an inner one's entry, which would skip the checks between them.
//
// Each request says for itself where it is: a middleware attaches a call to it or, once an inner one
// has taken the route, a mark, which needs no allocation.

// level is how many caches a request has passed, and whether it is astray.
type level uint8

const (
	maxDepth = 31
	// astray is for a request that has lost its call or mark, or has another's and has not come in at
	// the front of the app. It may have passed a check, so no outermost middleware may find its entries.
	astray level = maxDepth + 1
	// Levels is how many there are. A mark's level is its remainder by that.
	Levels = 2 * (maxDepth + 1)
)

func (l level) depth() int { return int(l &^ astray) }

// next is the level behind l.
func (l level) next() level { return l&astray | level(min(l.depth()+1, maxDepth)) }

// marker is an exchange that can leave a number on its request for middlewares further in.
type marker interface {
	PassMarked(mark uint64, self interface{ Next(*Call) })
	OuterMark() (mark uint64, found bool)
}

// markOf returns the mark that tells a level to r, and to no subrequest.
func markOf(r *Request, l level) uint64 {
	return (memo.Hash(r.sentPath())+memo.Hash(r.Method))<<8 | uint64(l)
}

// chain is what one middleware has seen of the requests for one pattern and method.
type chain struct {
	exact bool // it is for a single route, so that one request's way is that of the next

	inner     atomic.Bool   // its first request came from another cache on the same pattern
	arrived   atomic.Uint64 // by level
	takenOver atomic.Uint64 // by level: an inner middleware takes these requests
}

// delegates reports whether the requests that come at this level are left to an inner middleware.
func (c *chain) delegates(l level) bool { return c.takenOver.Load()&(1<<l) != 0 }

// reached reports whether a request has come at this level.
func (c *chain) reached(l level) bool { return c.arrived.Load()&(1<<l) != 0 }

// place is where a middleware stands in one request's chain.
type place struct {
	site    *site  // nil for an invalidator, which adds no depth
	chain   *chain // likewise
	pattern string
	level   level
	outer   *Call
	// edits are for the request that the handler sees. The first ones undo what an outer middleware
	// did for a fill that it has now given up.
	edits []HeaderEdit
}

// outerCall returns the call that is attached to r. If it is not r's own, it is returned as other: a
// subrequest has inherited it with its context, or many bypasses share it.
func outerCall(r *Request) (own, other *Call) {
	c := r.Exchange.Outer()
	if c != nil && c.role != nil && c.path == memo.Hash(r.sentPath()) && c.method == r.Method && (c.replay == nil || c.replay.arrived.Load()) {
		return c, nil
	}
	return nil, c
}

// enter finds the request's route and level, and takes the request over from outer middlewares.
func (m *Middleware) enter(r *Request, writes bool) place {
	own, other := outerCall(r)
	at := place{pattern: r.Exchange.Route().Pattern, outer: own}
	at.site = m.site(at.pattern)
	at.chain = at.site.chain(r.Method)
	for c := at.outer; c != nil; c = c.at.outer {
		if outer := c.at.chain; outer != nil {
			if at.level == 0 { // the nearest comes first
				at.level, at.edits = c.at.level.next(), c.recording().restoreHeader(r)
			}
			if at.chain.arrived.Load() == 0 && c.m != m && c.at.pattern == at.pattern {
				at.chain.inner.Store(true)
			}
			if outer.exact {
				outer.takenOver.Or(1 << c.at.level)
			}
		}
		c.standDown(m, writes)
	}
	if at.level == 0 {
		at.level = m.levelWithoutCall(r, at.chain, other)
	}
	if at.level != 0 && !m.nested.Load() {
		m.nested.Store(true)
	}
	if !at.chain.reached(at.level) {
		at.chain.arrived.Or(1 << at.level)
	}
	return at
}

// levelWithoutCall is the level of a request to which no cache has attached a call. other may be nil.
func (m *Middleware) levelWithoutCall(r *Request, own *chain, other *Call) level {
	var mark uint64
	var marked bool
	if x, ok := r.Exchange.(marker); ok {
		mark, marked = x.OuterMark()
	}
	if marked && mark == markOf(r, level(mark)) {
		return level(mark)
	}
	if other != nil && other.role == nil {
		other.m.cache.several.Store(true) // so that the next bypass has a call of its own
		return 1
	}
	front := m // the first cache that the other request met
	for c := other; c != nil; c = c.at.outer {
		if c.at.chain != nil {
			front = c.m
		}
	}
	if marked || own.inner.Load() || front != m {
		return astray
	}
	return 0
}

// delegate leaves a request to an inner middleware.
func (m *Middleware) delegate(r *Request, at *place) {
	x, marks := r.Exchange.(marker)
	if !marks || at.outer != nil || !at.chain.delegates(at.level) {
		r.Exchange.Next(&Call{subject: m.subject(r, at), role: &noHeaders})
		return
	}
	x.PassMarked(markOf(r, at.level.next()), r.Exchange)
}

// isOutermost reports whether m is known to be the first cache that a pattern's GETs meet, and the last.
func (m *Middleware) isOutermost(pattern string) bool {
	if !m.cache.several.Load() {
		return true
	}
	s := m.sites.All()[pattern]
	return s != nil && s.get.reached(0) && !s.get.delegates(0)
}
