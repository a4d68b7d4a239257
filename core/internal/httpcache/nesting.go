package httpcache

import (
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/memo"
)

// Where middlewares nest, the innermost decides. A key holds the depth of the middleware that stored
// it, so an outer one never serves an inner one's entry, which would skip the checks between them.
//
// The rule for the depth: a middleware attaches a call to each request that it passes on, until an
// inner one has taken that route, and the inner one keeps the depth that it then had.

// unknownDepth is also the greatest. An entry at this depth is for its own middleware alone.
const unknownDepth = 31

// chain is what one middleware keeps of where it stands for one pattern and method.
type chain struct {
	exact  bool // it is for a single route, so that one request's way is that of the next
	passes *passes

	depth     atomic.Int32
	outermost atomic.Bool   // a request has arrived at depth zero
	repeated  atomic.Bool   // a request has come through it twice
	takenOver atomic.Uint32 // by depth: an inner middleware takes these requests
}

// passes is what all an engine's chains for one pattern and method share.
type passes struct {
	unmarked atomic.Int32 // requests in progress that were passed on without a call
	// marked says that each needs a call, since an inner middleware cannot keep its depth: it stands
	// in the chain twice, sees other patterns, or is one of several that the route may lead to.
	marked atomic.Bool
}

// place is where a middleware stands in one request's chain.
type place struct {
	site    *site  // nil for an invalidator, which adds no depth
	chain   *chain // likewise
	pattern string
	depth   int
	outer   *Call
	// edits are for the request that the handler sees. The first ones undo what an outer middleware
	// did for a fill that it has now given up.
	edits []HeaderEdit
}

// outerCall returns the call that is attached to r, but not one that a handler's subrequest has
// inherited with its context. shared says that a bypass has passed r on with a call that is not its own.
func outerCall(r *Request) (c *Call, shared bool) {
	switch c = r.Exchange.Outer(); {
	case c == nil:
	case c.role == nil:
		c.m.cache.several.Store(true) // so that the next has its own
		return nil, true
	case c.path == memo.Hash(r.sentPath()) && c.method == r.Method && (c.replay == nil || c.replay.arrived.Load()):
		return c, false
	}
	return nil, false
}

// enter finds the request's route, and takes the request over from outer middlewares.
func (m *Middleware) enter(r *Request, writes bool) place {
	at := place{pattern: r.Exchange.Route().Pattern}
	at.site = m.site(at.pattern)
	at.chain = at.site.chain(r.Method)
	var again bool // the request has passed this middleware before
	if at.outer, again = outerCall(r); again {
		at.depth = 1
	}
	for c := at.outer; c != nil; c = c.at.outer {
		again = again || c.at.chain == at.chain
		if at.depth == 0 && c.at.chain != nil { // the nearest that caches
			at.depth = min(c.at.depth+1, unknownDepth)
			at.edits = c.recording().restoreHeader(r)
		}
	}
	unmarked := at.chain.passes.unmarked.Load() > 0 // first, since whoever made those knew its depth by then
	switch c, kept := at.chain, int(at.chain.depth.Load()); {
	case again:
		m.nested.Store(true)
		c.repeated.Store(true)
		c.passes.marked.Store(true)
	case at.depth > 0 && at.depth != kept:
		m.nested.Store(true)
		c.depth.Store(int32(at.depth))
	case kept > 0:
		at.depth = kept
	case c.outermost.Load():
	case unmarked: // this request may be one of those
		c.passes.marked.Store(true)
		at.depth = unknownDepth
	default:
		c.outermost.Store(true)
	}
	// The depth must be kept by now, since from here on requests can arrive without a call.
	for c := at.outer; c != nil; c = c.at.outer {
		if outer := c.at.chain; outer != nil && outer.exact {
			outer.passes.marked.CompareAndSwap(false, c.at.pattern != at.pattern)
			outer.takenOver.Or(1 << c.at.depth)
		}
		c.standDown(m, writes)
	}
	return at
}

// delegates reports whether the requests that come at this depth are left to an inner middleware.
func (c *chain) delegates(depth int) bool { return c.takenOver.Load()&(1<<depth) != 0 }

// usualDepth is that at which the middleware has last served the route.
func (c *chain) usualDepth() int {
	depth := int(c.depth.Load())
	for c.repeated.Load() && c.delegates(depth) {
		depth++
	}
	return depth
}

// delegate leaves a request to an inner middleware.
func (m *Middleware) delegate(r *Request, at *place) {
	if c := at.chain; c.delegates(at.depth) && at.outer == nil && !c.passes.marked.Load() {
		c.passes.unmarked.Add(1)
		defer c.passes.unmarked.Add(-1)
		r.Exchange.Next(nil)
	} else {
		r.Exchange.Next(&Call{subject: m.subject(r, at), role: &noHeaders})
	}
}

// isOutermost reports whether m is known to be the first cache that a pattern's GETs meet.
func (m *Middleware) isOutermost(pattern string) bool {
	if !m.cache.several.Load() {
		return true
	}
	s := m.sites.All()[pattern]
	return s != nil && s.get.outermost.Load() && !s.get.delegates(0)
}
