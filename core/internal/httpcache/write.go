package httpcache

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
)

// AdminHeader marks the admin handler's responses. Its POSTs drop what they name, and are no writes besides.
const AdminHeader = "Routecache-Admin"

// holdWrites is how much of a write's response is held back until its handler ends.
const holdWrites = 64 << 10

// writing is the role of a call for an unsafe request. It invalidates when the handler
// ends, and also before that if the client is about to see some of the response.
type writing struct {
	call   Call
	ctx    context.Context
	ids    []scope.ID
	tags   []string // in place of ids
	url    url.URL
	header []HeaderEdit
	ok     bool // the status is a success
	muted  bool // an inner middleware has the say
}

func (m *Middleware) write(r *Request) {
	if m.cache.auditor.InUse() {
		defer m.cache.auditor.Writing()()
	}
	w := &writing{ctx: r.Exchange.Context()}
	c := &w.call
	c.limit.Store(holdWrites)
	if m.onlyInvalidates() {
		outer, _ := outerCall(r)
		c.subject, c.role = m.subject(r, &place{outer: outer, pattern: r.Exchange.Route().Pattern}), w
		w.ids, w.tags = m.drops(r, c.at.pattern)
		w.header = onlyHideTags
	} else {
		at := m.enter(r, true)
		c.subject, c.role = m.subject(r, &at), w
		w.ids = m.cache.Space.Write(nil, at.target(r), m.opts.AutoInvalidate && at.pattern != "")
		w.url = url.URL{Host: strings.Clone(r.Host), RawPath: strings.Clone(r.sentPath())}
		w.header = m.bypasses[reason.Method].headers
		defer c.count(r, stats.Served{Outcome: stats.Bypass, Reason: reason.Method}, 0)
	}
	w.ctx = stats.WithAuthor(w.ctx, "", stats.NameOnly(r.Method)+" "+c.at.pattern)
	defer c.report(func() { // the handler may panic after a successful status
		if c.phase != finished {
			w.commit()
		}
	})
	r.Exchange.Next(c)
}

var onlyHideTags = []HeaderEdit{hideTags}

func (w *writing) begin(head Head) {
	w.ok = head.Status < http.StatusBadRequest && head.Header[AdminHeader] == nil
	if !w.ok || w.call.m.onlyInvalidates() {
		return
	}
	// RFC 9111, section 4.4.
	for _, name := range [...]string{"Location", "Content-Location"} {
		if value := head.Header.Get(name); value != "" {
			w.url.Path, _ = url.PathUnescape(w.url.RawPath)
			if u, err := w.url.Parse(value); err == nil && strings.EqualFold(u.Host, w.url.Host) {
				w.ids = scope.Add(w.ids, w.call.m.cache.Space.Path(u.EscapedPath()))
			}
		}
	}
}

func (w *writing) commit() Verdict {
	if c := w.call.m.cache; w.ok && !w.muted {
		undated := c.undated.Load()
		if undated {
			w.ids = scope.Add(slices.Clip(w.ids), c.anyWrite)
		}
		err := errors.Join(c.Invalidate(w.ctx, w.ids, undated), c.InvalidateTags(w.ctx, w.tags))
		if err != nil && !errors.Is(err, cache.ErrUnheard) && !c.Health().FailureLogged {
			c.Log.Warn("routecache: a write's invalidation is pending", "error", err)
		}
	}
	return Verdict{Header: w.header}
}

func (*writing) release(reason.Reason) {}

func (w *writing) finish(Result) Verdict { return w.commit() }

// standDown leaves the invalidation to an inner middleware of the same engine. One that
// knows the request to be read-only stops it altogether.
func (w *writing) standDown(inner *Middleware, writes bool) {
	if !writes || !w.call.m.onlyInvalidates() && inner.cache == w.call.m.cache {
		w.muted = true
		w.call.limit.Store(0)
	}
}

// drops returns the scopes or else the tags that an invalidator drops after a write. A tag whose
// parameter the route lacks is left out. But a router behind the route's wildcard may have that
// parameter, and then everything is invalidated.
func (m *Middleware) drops(r *Request, pattern string) (ids []scope.ID, tags []string) {
	tags, all := expand(m.dropTags, r)
	if !all && scope.Open(pattern) {
		return []scope.ID{m.cache.Space.Responses(), m.cache.Space.Values()}, nil
	}
	return m.dropRoutes, tags
}
