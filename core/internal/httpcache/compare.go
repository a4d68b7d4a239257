package httpcache

import (
	"context"
	"net/http"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/stats"
)

// comparing is the role of a call whose response is only to be compared with an entry. It drops the
// limit of one that is a stream or a part, or too large, or not this middleware's.
type comparing struct {
	call    Call
	ctx     context.Context
	lookup  *lookup
	verdict Verdict

	began   int64
	plan    plan
	failed  bool
	content *audit.Content // of a whole response
}

func (c *comparing) begin(head Head) {
	p := &c.plan
	p.make(c.call.m, c.lookup, head, c.began, false)
	if p.why == reason.Stream || p.why == reason.BodySize || AnswersCondition(p.Status) || p.Status < http.StatusOK {
		c.call.limit.Store(0)
	}
}

func (c *comparing) commit() Verdict             { return c.verdict }
func (c *comparing) release(reason.Reason)       { c.call.limit.Store(0) }
func (c *comparing) standDown(*Middleware, bool) { c.call.limit.Store(0) }

func (c *comparing) finish(res Result) Verdict {
	switch p := &c.plan; {
	case c.call.Limit() == 0:
	case p.failing(), p.Status == http.StatusRequestTimeout, p.Status == http.StatusTooManyRequests,
		c.ctx.Err() != nil, res.Err != nil && p.Status < http.StatusBadRequest:
		c.failed = true
	case res.Err != nil || !res.Incomplete && p.matchesLength(res):
		p.sniffType(res.Body)
		c.content = &audit.Content{Status: p.Status, Header: p.Header, Body: res.Body, Began: c.began, Ended: clock.Now()}
	}
	return c.verdict
}

// result is called once Next has returned. A run that did not finish has failed.
func (c *comparing) result() (content *audit.Content, fails bool) {
	c.call.mu.Lock()
	defer c.call.mu.Unlock()
	if c.call.phase != finished {
		c.call.phase, c.failed = abandoned, true
	}
	return c.content, c.failed
}

func contentOf(en *cache.Entry) *audit.Content {
	return &audit.Content{Status: en.Status, Header: en.Header, Body: en.Body, Began: en.Stored - int64(en.Cost), Ended: en.Stored}
}

// runInPlace has the handler answer the request itself, and returns its response to be compared with
// en. It counts the request as served, and gives that response to nobody else.
func (m *Middleware) runInPlace(r *Request, at *place, l *lookup, en *cache.Entry, served stats.Served, header []HeaderEdit) (content *audit.Content, fails bool) {
	c := &comparing{ctx: r.Exchange.Context(), lookup: l, verdict: Verdict{Header: header}, began: clock.Now()}
	if c.call.subject, c.call.role = m.subject(r, at), c; r.Method != http.MethodHead {
		c.call.limit.Store(int64(m.opts.MaxBody))
	}
	defer c.call.count(r, served, en.Cost)
	r.Exchange.Next(&c.call)
	return c.result()
}

// compare runs the copy as another client, or as the same, for a whole response in the coding of en.
// ctx gives only its values. The run shows nothing if outer middleware refuses or changes the
// request, or if the adapter cannot disguise it.
func (d *detached) compare(ctx context.Context, as disguise, en *cache.Entry) (content *audit.Content, fails bool) {
	ctx, cancel := cache.ForCheck(ctx, d.m.opts.RefreshTimeout)
	defer cancel()
	c := &comparing{ctx: ctx, lookup: d.lookup, verdict: Verdict{Discard: true}, began: clock.Now()}
	d.prepare(&c.call, c)
	c.call.limit.Store(int64(d.m.opts.MaxBody))
	c.call.disguise, c.call.at.edits = as, []HeaderEdit{{Name: "If-None-Match"}, {Name: "If-Modified-Since"}}
	if field(en.Header, "Content-Encoding") == "" {
		c.call.at.edits = append(c.call.at.edits, HeaderEdit{Name: acceptEncoding})
	}
	if !d.run(ctx, &c.call) {
		return nil, false
	}
	return c.result()
}
