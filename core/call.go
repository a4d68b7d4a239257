package routecache

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
)

// Call is the engine's side of one run of a handler. In [Exchange.Next], an adapter:
//
//  1. makes the call findable if [Call.Attach], and changes the request as
//     [Call.Method] and [Call.RequestHeader] say, undoing that afterwards;
//  2. runs the chain with [Call.Context], holding back the response;
//  3. calls [Call.Finish] and follows its [Verdict].
//
// That is all where a response is complete before it is sent, as in fasthttp. Where a
// handler writes to the client as it goes, the adapter also calls [Call.Begin],
// [Call.Limit], [Call.Commit] and [Call.Release]; package httprc does so for any
// framework built on net/http. If the handler panics, Finish is not called.
//
// The methods may be called from any goroutine.
type Call struct {
	// fixed is set in the shared calls that do nothing but mark a bypass.
	fixed passing

	m  *Middleware
	at place
	// These tell this request from a subrequest.
	method string
	path   uint64 // a hash

	mu        sync.Mutex
	role      role
	status    int // zero until Begin
	committed bool
	yielded   bool // to an inner middleware
	ended     bool // Next has returned, and the role is not to be asked again
}

// role is what the engine wants from a run. The call's lock is held.
type role interface {
	begin(Head)
	limit() int
	// commit is asked for a verdict before the handler's end.
	commit() Verdict
	release()
	// finish is asked for one too; it is ignored after commit.
	finish(Result) Verdict
	yield(inner *Middleware, writes bool)
}

func (m *Middleware) newCall(r *Request, at place, role role) *Call {
	return &Call{m: m, at: at, path: memo.Hash(sentPath(r)), method: knownMethod(r.Method), role: role}
}

// knownMethod returns method in memory that outlives the request.
func knownMethod(method string) string {
	for _, known := range [...]string{http.MethodGet, http.MethodHead, http.MethodPost} {
		if method == known {
			return known
		}
	}
	return strings.Clone(method)
}

// Attach reports whether the adapter must attach the call to the request, so that
// [Exchange.Outer] returns it to a middleware further in.
func (c *Call) Attach() bool { return c.role != nil }

// Recording reports whether the engine wants the response's header and body.
func (c *Call) Recording() bool {
	_, ok := c.role.(*recording)
	return ok
}

// Context returns the context that the handler is to get in place of parent. It differs
// only in a value, and only while [Call.Recording].
func (c *Call) Context(parent context.Context) context.Context {
	if rec, ok := c.role.(*recording); ok && rec.shared {
		return duringFill(parent, rec.began)
	}
	return parent
}

// Method returns the method that the handler is to see, or "" for the request's own.
func (c *Call) Method() string {
	if rec, ok := c.role.(*recording); ok && rec.asGET {
		return http.MethodGet
	}
	return ""
}

// RequestHeader returns the changes to make to the request's header.
func (c *Call) RequestHeader() []HeaderEdit {
	rec, ok := c.role.(*recording)
	switch {
	case !ok:
		return c.at.restore
	case len(c.at.restore) == 0:
		return rec.edits
	}
	// A name appears once, so that an adapter can undo the edits in any order.
	return append(slices.DeleteFunc(slices.Clone(c.at.restore), func(e HeaderEdit) bool {
		return slices.ContainsFunc(rec.edits, func(own HeaderEdit) bool { return own.Name == e.Name })
	}), rec.edits...)
}

// Begin tells the engine that the handler has settled its final status and header.
func (c *Call) Begin(head Head) {
	if c.role == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.begin(head)
}

func (c *Call) begin(head Head) {
	if c.status == 0 && !c.ended {
		c.status = head.Status
		c.role.begin(head)
	}
}

// Limit returns how many bytes of the body are worth holding. It can fall to zero at
// any time, and the response should then flow straight to the client.
func (c *Call) Limit() int {
	if c.role == nil {
		return 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.role.limit()
}

// Commit must be called, after Begin and only once, before any of the response reaches
// the client ahead of the handler's end. The verdict of Finish is then empty. While
// Limit allows, the adapter goes on keeping a copy of the body for Finish.
func (c *Call) Commit() Verdict {
	if c.role == nil {
		return Verdict{Header: c.fixed}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.committed = true; c.ended {
		return Verdict{}
	}
	return c.filter(c.role.commit())
}

// Release tells the engine that the body has passed Limit, so that nobody waits for it.
func (c *Call) Release() {
	if c.role == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.role.release()
}

// Finish tells the engine how the handler ended. The client must not see the end of
// the response before it returns.
func (c *Call) Finish(result Result) Verdict {
	if c.role == nil {
		return Verdict{Header: c.fixed}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.begin(result.Head); c.ended {
		return Verdict{}
	}
	verdict := c.role.finish(result)
	if at := c.at; at.site != nil && !c.yielded && !at.open && isRead(c) && c.status < 400 && at.innermost.Load() < settleAfter {
		at.innermost.Add(1)
	}
	if c.committed {
		return Verdict{}
	}
	return c.filter(verdict)
}

func (c *Call) filter(v Verdict) Verdict {
	if c.yielded {
		return Verdict{}
	}
	return v
}

// yield makes the call stand down for an inner middleware.
func (c *Call) yield(inner *Middleware, writes bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.yielded = true
	if at := c.at; at.site != nil && !at.open && isRead(c) {
		at.delegates.Or(1 << at.level)
	}
	c.role.yield(inner, writes)
}

// isRead reports whether the call's site is for its method alone. Only such a site learns.
func isRead(c *Call) bool { return c.method == http.MethodGet || c.method == http.MethodHead }

// close counts the request, unless an inner middleware has.
func (c *Call) close(r *Request, rep report) {
	c.mu.Lock()
	yielded := c.yielded
	c.mu.Unlock()
	if !yielded {
		c.m.engine.count(r, c.at.route, &rep, nil)
	}
}

// passing is the role of a call that only adds headers.
type passing []HeaderEdit

func (*passing) begin(Head)              {}
func (*passing) limit() int              { return 0 }
func (p *passing) commit() Verdict       { return Verdict{Header: *p} }
func (*passing) release()                {}
func (p *passing) finish(Result) Verdict { return p.commit() }
func (*passing) yield(*Middleware, bool) {}

var (
	silent      passing
	hideTags    = HeaderEdit{Name: "Cache-Tag"}
	quietBypass = &Call{fixed: []HeaderEdit{hideTags}}
	bypassCalls = func() (calls [reason.Count]*Call) {
		for why := range reason.Count {
			rep := report{outcome: OutcomeBypass, why: why, forward: "bypass"}
			if why == reason.Method {
				rep.forward = "method"
			}
			calls[why] = &Call{fixed: rep.appendDiagnostics([]HeaderEdit{hideTags}, nil, 0)}
		}
		return calls
	}()
)

// bypassesFor returns a middleware's call for each reason. Where another request could have
// been cached, it names in Vary what the options vary on.
func bypassesFor(cfg *config, announced []string) (calls [reason.Count]*Call) {
	vary := HeaderEdit{Name: "Vary", Values: []string{strings.Join(announced, ", ")}, Add: true}
	for why := range reason.Count {
		calls[why] = bypassCall(cfg, why)
		if len(announced) > 0 && !slices.Contains([]reason.Reason{reason.Method, reason.Unmatched, reason.Disabled, reason.Probe, reason.Upgrade}, why) {
			calls[why] = &Call{fixed: append(slices.Clip(calls[why].fixed), vary)}
		}
	}
	return calls
}

func bypassCall(cfg *config, why reason.Reason) *Call {
	if cfg.quiet {
		return quietBypass
	}
	return bypassCalls[why]
}
