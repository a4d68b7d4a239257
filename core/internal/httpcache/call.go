package httpcache

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/stats"
)

// Call is what an adapter reports a run of the handler to. It serializes those reports, and
// hands them to its role. Package routecache describes their order.
type Call struct {
	// headers and m are all that is set in the call which plain bypasses share. See newBypass.
	headers addHeaders

	subject
	// These are set for a run in the background, as far as they apply.
	detached  *detached
	disguise  disguise
	replay    *Replay
	turnsBack bool // at the cache

	takenOver atomic.Bool  // by an inner middleware
	reserved  atomic.Int64 // of the budget for recordings
	limit     atomic.Int64 // see Limit; its role sets it, and drops it to zero once it wants no body

	mu      sync.Mutex
	role    role
	phase   phase
	status  int
	cookies []string // that the head has, for Sent
}

// subject is the request that a call is for, and where that has come to.
type subject struct {
	m  *Middleware
	at place
	// These tell the request from a subrequest.
	method string
	path   uint64 // a hash
}

func (m *Middleware) subject(r *Request, at *place) subject {
	s := subject{m, *at, http.MethodGet, memo.Hash(r.sentPath())}
	if r.Method != s.method {
		s.method = unique.Make(r.Method).Value()
	}
	return s
}

// phase is how far the response has come.
type phase uint8

const (
	beforeHead phase = iota
	heldBack         // the head is settled, and the client has seen nothing
	committed        // the client may have seen some of it
	finished         // the handler has returned
	abandoned        // Next has returned without that, as after a panic
)

// role is what the cache wants from a run: to record it, to compare it, to invalidate after it, or
// only to add headers. The call's lock is held.
type role interface {
	begin(Head)
	// commit gives the verdict before the handler's end.
	commit() Verdict
	release(why reason.Reason)
	// finish gives it at the end. After commit, it is ignored.
	finish(Result) Verdict
	standDown(inner *Middleware, writes bool)
}

// recording returns the role of a call that records, or nil. c may be nil.
func (c *Call) recording() *recording {
	if c == nil {
		return nil
	}
	rec, _ := c.role.(*recording)
	return rec
}

// Attach reports whether the adapter must attach the call to the request, so that
// Exchange.Outer returns it to a middleware further in. Any other call may be attached too,
// which lets a middleware that stands twice in one chain see that.
func (c *Call) Attach() bool { return c.role != nil }

// Recording reports whether the engine wants the response's header and body.
func (c *Call) Recording() bool {
	_, compares := c.role.(*comparing)
	return compares || c.recording() != nil
}

// Context returns the context that the handler is to get in place of parent. It has a
// value that tells AddTags and each Source whose request it is. While other requests wait
// for the handler, it does not end with parent.
func (c *Call) Context(parent context.Context) context.Context {
	if c.replay != nil {
		parent = c.replay.bound(parent)
	}
	if rec := c.recording(); rec != nil {
		rec.reached.Store(true)
		return rec.run.Context(parent)
	}
	if _, ok := c.role.(*comparing); ok {
		parent = audit.ForComparison(parent)
	}
	if c.role == &noHeaders {
		return parent // an inner middleware has the say
	}
	return c.m.cache.Uncached(parent)
}

// Method returns the method that the handler is to see, or "" for the request's own.
func (c *Call) Method() string {
	if rec := c.recording(); rec != nil && rec.rewrite.headAsGET {
		return http.MethodGet
	}
	return ""
}

// RequestHeader returns the changes to make to the request's header, in order.
func (c *Call) RequestHeader() []HeaderEdit { return c.at.edits }

// report takes in an adapter's report under the lock. The call that bypasses share ignores all.
func (c *Call) report(take func()) {
	if c.role != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		take()
	}
}

// Begin tells the engine that the handler has settled its final status and header.
func (c *Call) Begin(head Head) { c.report(func() { c.begin(head) }) }

func (c *Call) begin(head Head) {
	if c.phase == beforeHead {
		c.phase, c.status, c.cookies = heldBack, head.Status, slices.Clone(head.Header["Set-Cookie"])
		c.role.begin(head)
	}
}

// Limit returns how many bytes of the body are worth holding. It can fall to zero at
// any time, and the response should then flow straight to the client.
func (c *Call) Limit() int { return int(c.limit.Load()) }

// Covered reports whether a stale entry stands in if the handler fails. The status of an error
// then decides whether the page is gone, and an adapter should ask its app for it.
func (c *Call) Covered() bool {
	rec := c.recording()
	return rec != nil && c.replay == nil && rec.fill.HasFallback()
}

// Gone is for an adapter that can ask only afterwards. It reports that the app has rendered a
// discarded error as a 404 or a 410, which drops the stale entry.
func (c *Call) Gone() {
	if rec := c.recording(); rec != nil {
		c.drop(rec.lookup, rec.stale)
	}
}

// Commit must be called, after Begin and only once, before any of the response reaches
// the client ahead of the handler's end. The verdict of Finish is then empty. While
// Limit allows, the adapter goes on keeping a copy of the body for Finish.
func (c *Call) Commit() Verdict {
	verdict := Verdict{Header: c.headers}
	c.report(func() {
		if c.phase < finished {
			c.phase = committed
			verdict = c.forAdapter(c.role.commit())
		}
	})
	return verdict
}

// Release tells the engine that the body has passed Limit, so that nobody waits for it.
func (c *Call) Release() { c.release(reason.BodySize) }

func (c *Call) release(why reason.Reason) {
	c.report(func() {
		if c.phase < finished && c.Limit() > 0 {
			c.role.release(why)
		}
	})
}

// Finish tells the engine how the handler ended. The client must not see the end of
// the response before it returns.
func (c *Call) Finish(result Result) Verdict {
	verdict := Verdict{Header: c.headers}
	c.report(func() {
		if c.phase < finished && (c.replay == nil || !c.replay.holdsBack(result)) {
			verdict = c.finish(result)
		}
	})
	return verdict
}

func (c *Call) finish(result Result) Verdict {
	c.begin(result.Head)
	verdict := c.role.finish(result)
	if c.phase == committed {
		verdict = Verdict{}
	}
	c.phase = finished
	return c.forAdapter(verdict)
}

// forAdapter leaves a response alone that is an inner middleware's, or a replay's: outer
// middleware is to see what was answered.
func (c *Call) forAdapter(v Verdict) Verdict {
	if c.takenOver.Load() || c.replay != nil {
		return Verdict{}
	}
	return v
}

// standDown leaves the request to an inner middleware.
func (c *Call) standDown(inner *Middleware, writes bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.takenOver.Store(true)
	c.role.standDown(inner, writes)
}

// count counts the request, unless an inner middleware has.
func (c *Call) count(r *Request, served stats.Served, saved time.Duration) {
	if !c.takenOver.Load() {
		count(r, c.at.site.origin.Route, served, saved)
	}
}
