package httpcache

import (
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/cdn"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/stats"
)

// bypass runs the handler without the cache.
func (m *Middleware) bypass(r *Request, at *place, why reason.Reason) {
	served := stats.Served{Outcome: stats.Bypass, Reason: why}
	m.nameBypass(r, at, why)
	// An inner middleware may take over a call of its own. It also marks the context, so that sources
	// can tell its reads from a fill's.
	if m.cache.several.Load() || at.level != 0 || at.outer != nil || m.cache.HasSources() {
		c := &Call{subject: m.subject(r, at), role: &m.bypasses[why].headers}
		defer c.count(r, served, 0)
		r.Exchange.Next(c)
		return
	}
	count(r, at.site.origin.Route, served, 0)
	r.Exchange.Next(m.bypasses[why])
}

// newBypass returns the call that all bypasses for one reason share, while the engine has one middleware.
func (m *Middleware) newBypass(why reason.Reason) *Call {
	forward := "bypass"
	if why == reason.Method {
		forward = "method"
	}
	cacheable := !slices.Contains([]reason.Reason{reason.Method, reason.Unmatched, reason.Disabled, reason.Probe, reason.Upgrade}, why)
	headers := m.opts.bypassHeaders(forward, why.String(), cacheable)
	// Where another request could have been cached, a cache further out needs the same Vary.
	if cacheable && len(m.announced) > 0 && !m.opts.Shadow {
		headers = append(headers, HeaderEdit{Name: "Vary", Values: []string{strings.Join(m.announced, ", ")}, Add: true})
	}
	return &Call{subject: subject{m: m}, headers: slices.Clip(headers)}
}

// bypassHeaders say that the handler has answered, and why.
func (o *Options) bypassHeaders(forward, detail string, cacheable bool) []HeaderEdit {
	header := []HeaderEdit{hideTags}
	if !o.Quiet {
		header = appendEdit(header, "X-Cache", stats.Names[stats.Bypass][:], false)
		header = appendEdit(header, "Cache-Status", []string{"routecache; fwd=" + forward + "; detail=" + detail}, true)
	}
	if cacheable && o.CDNField != "" { // a CDN may store the response, and nothing is known of what that depends on
		header = appendEdit(header, o.CDNField, []string{cdn.Any}, false)
	}
	return header
}

var (
	hideTags  = HeaderEdit{Name: "Cache-Tag"}
	noHeaders addHeaders
)

// addHeaders is the role of a call that only changes the response's header.
type addHeaders []HeaderEdit

func (*addHeaders) begin(Head)                  {}
func (h *addHeaders) commit() Verdict           { return Verdict{Header: *h} }
func (*addHeaders) release(reason.Reason)       {}
func (h *addHeaders) finish(Result) Verdict     { return h.commit() }
func (*addHeaders) standDown(*Middleware, bool) {}
