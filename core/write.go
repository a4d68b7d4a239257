package routecache

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// holdWrites is how much of a write's response is held back until its handler ends.
const holdWrites = 64 << 10

// writing is the role of a call for an unsafe request. It invalidates when the handler
// ends, and also before that if the client is about to see some of the response.
type writing struct {
	ctx     context.Context
	m       *Middleware
	ids     []scope.ID
	url     url.URL
	header  []HeaderEdit
	ok      bool // the status is a success
	pending bool // the handler has run since the last invalidation
	muted   bool
}

func (m *Middleware) write(r *Request) {
	w := &writing{ctx: r.Context(), m: m, ids: m.drops, pending: true}
	var c *Call
	if m.invalidator {
		c = m.newCall(r, place{outer: outerCall(r)}, w)
		w.header = quietBypass.fixed
	} else {
		c = m.newCall(r, m.enter(r, true), w)
		w.ids = m.engine.space.Write(nil, target(r, c.at.pattern), m.cfg.autoInvalidate && c.at.pattern != "")
		w.url = url.URL{Host: strings.Clone(r.Host), RawPath: strings.Clone(sentPath(r))}
		w.header = bypassCall(m.cfg, reason.Method).fixed
		defer c.close(r, report{outcome: OutcomeBypass, why: reason.Method})
	}
	defer func() { // the handler may panic after a successful status
		c.mu.Lock()
		defer c.mu.Unlock()
		w.finish(Result{})
	}()
	r.exchange.Next(c)
}

func (w *writing) begin(head Head) {
	w.ok = head.Status < http.StatusBadRequest
	if !w.ok || w.m.invalidator {
		return
	}
	// RFC 9111, section 4.4.
	for _, name := range [...]string{"Location", "Content-Location"} {
		value := head.Header.Get(name)
		if value == "" {
			continue
		}
		w.url.Path, _ = url.PathUnescape(w.url.RawPath)
		if u, err := w.url.Parse(value); err == nil && strings.EqualFold(u.Host, w.url.Host) {
			w.ids = scope.Add(w.ids, w.m.engine.space.Path(u.EscapedPath()))
		}
	}
}

func (w *writing) limit() int {
	if w.muted {
		return 0
	}
	return holdWrites
}

func (w *writing) commit() Verdict {
	if w.ok && !w.muted {
		if err := w.m.engine.invalidate(w.ctx, w.ids, false); err != nil && !w.m.engine.node.Guard.Open() {
			w.m.engine.log.Warn("routecache: a write's invalidation is pending", "error", err)
		}
	}
	return Verdict{Header: w.header}
}

func (*writing) release() {}

func (w *writing) finish(Result) Verdict {
	if !w.pending {
		return Verdict{}
	}
	w.pending = false
	return w.commit()
}

// yield leaves the invalidation to an inner middleware of the same engine. One that
// knows the request to be read-only stops it altogether.
func (w *writing) yield(inner *Middleware, writes bool) {
	w.muted = w.muted || !writes || !w.m.invalidator && inner.engine == w.m.engine
}
