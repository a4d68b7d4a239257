package httpcache

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
)

// draw decides, once for a request, whether its hit is checked.
func (m *Middleware) draw(r *Request, route *stats.Route, key string, now int64) bool {
	r.facts.drawn = r.facts.drawn || r.Method != http.MethodHead && !r.facts.ranged && m.cache.auditor.Draw(route, key, m.opts.Verify, now)
	return r.facts.drawn
}

// verify checks a hit if it is drawn, and reports whether it has answered the request. As with a
// refresh, the request makes the run itself where the adapter cannot detach it.
func (m *Middleware) verify(r *Request, at *place, l *lookup, a *cache.Answer) (answered bool) {
	route, auditor, en := l.Origin.Route, m.cache.auditor, a.Entry
	if a.Action != cache.ServeFresh || a.Collapsed || !m.draw(r, route, l.VariantKey(en.Vary), clock.Now()) {
		return false
	}
	next := m.detach(r, at, l)
	if next == nil || at.site.needsValues.Load() {
		if !auditor.Admit() {
			return false
		}
		defer auditor.Done()
		if m.checkInPlace(r, at, l, en, stats.Served{Outcome: stats.Bypass, Reason: reason.Verify}, m.bypasses[reason.Verify].headers) {
			audit.Failing(route)
		}
		return true
	}
	check, ctx := m.newCheck(r, at, l, en), r.Exchange.Context()
	check.Rerun = func(header string, lines []string) *audit.Content {
		var as disguise
		if header == "Cookie" {
			lines = l.cookieLine(func(name string) bool { return l.opts.keysCookie(en.Vary, name) })
		}
		if header != "" {
			as.Header = []HeaderEdit{{Name: header, Values: lines}}
		}
		content, fails := next.compare(ctx, as, en)
		if fails && header == "" {
			audit.Failing(route)
		}
		return content
	}
	auditor.Go(route, func() {
		if check.Fresh = check.Rerun("", nil); check.Fresh != nil {
			auditor.Compare(check)
		}
	})
	return false
}

// checkInPlace checks en against the request's own run.
func (m *Middleware) checkInPlace(r *Request, at *place, l *lookup, en *cache.Entry, served stats.Served, header []HeaderEdit) (fails bool) {
	check := m.newCheck(r, at, l, en)
	if check.Fresh, fails = m.runInPlace(r, at, l, en, served, header); check.Fresh != nil {
		m.cache.auditor.Compare(check)
	}
	return fails
}

// auditRequest returns all of the request that the key of en leaves out.
func (m *Middleware) auditRequest(l *lookup, en *cache.Entry) audit.Request {
	r := audit.Request{}
	for name, cookie := range l.header.cookies {
		if !l.opts.keysCookie(en.Vary, name) {
			r.Add("Cookie", cookie, true)
		}
	}
	for _, f := range l.header {
		if !httpspec.SameName(f.Name, "Cookie") && !m.keys(f.Name) && !l.opts.keysHeader(en.Vary, f.Name) {
			r.Add(f.Name, f.Value, l.opts.isCredential(f.Name))
		}
	}
	for name, pair := range l.opts.keyed.Dropped(l.rawQuery) {
		if !slices.Contains(en.Vary, anyIgnoredParam+name) {
			r.Add(stats.Param+name, pair, true)
		}
	}
	return r
}

// sent reports whether text is a value in the request's header: a whole one, or that of a member
// of a list, a cookie or a scheme.
func (l *lookup) sent(text string) bool {
	for _, f := range l.header {
		for member := range strings.FieldsFuncSeq(f.Value, func(r rune) bool { return r == ',' || r == ';' }) {
			member = httpspec.Trim(member)
			if strings.EqualFold(strings.Trim(member[strings.LastIndexAny(member, "= ")+1:], `"`), text) {
				return true
			}
		}
	}
	return false
}

// newCheck returns the check of the entry that l has found, without its run. It keeps l.
func (m *Middleware) newCheck(r *Request, at *place, l *lookup, en *cache.Entry) *audit.Check {
	except := m.opts.Except
	if m.opts.CDNField != "" {
		except = append(slices.Clip(except), m.opts.CDNField)
	}
	l.own()
	check := &audit.Check{
		Route: l.Origin.Route, Key: l.VariantKey(en.Vary), Shadow: m.opts.Shadow, Except: except,
		Request: m.auditRequest(l, en), Stored: contentOf(en), Sent: l.sent,
		Watch: func() cache.Watch { return m.cache.Watch(&l.Query, en) },
	}
	if c := m.cache; c.Listener != nil && !m.opts.Shadow {
		ids, pattern := []scope.ID{c.Space.Path(r.Path)}, at.pattern
		check.Purge = func(route bool) {
			if route {
				ids = c.Space.Route(ids, pattern)
			}
			_ = c.Listener(context.Background(), ids, nil, true) // it retries, and nothing needs invalidating
		}
	}
	return check
}

// noteFill tells the auditor which request an entry was made for.
func (rec *recording) noteFill() {
	l := rec.lookup
	if l.opts.Shadow {
		l.Origin.Route.Checks.Shadowed.Store(true)
	}
	rec.call.m.cache.auditor.Filled(l.Origin.Route, l.VariantKey(rec.entry.Vary), rec.call.m.auditRequest(l, rec.entry), contentOf(rec.entry))
}
