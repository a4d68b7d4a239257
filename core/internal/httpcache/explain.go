package httpcache

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/misses"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/reqheader"
	"github.com/routecache/routecache/core/internal/secret"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/text"
)

// newMiss notes a request before its handler, which may change it, runs.
func (m *Middleware) newMiss(r *Request, at *place) (ms misses.Run) {
	r.key = m.opts.keyed.Append(r.key[:0], r.Query) // the lookup has its own copy
	query := text.View(r.key)
	ms.Path = memo.Hash(r.Host)*31 + memo.Hash(r.sentPath())
	ms.URL, ms.Began = ms.Path*31+memo.Hash(query), m.cache.Stats.Drops.Position()
	if ms.Weight = at.site.origin.Route.Compared.Weight(); ms.Weight == 0 {
		return ms
	}
	for pair := range strings.SplitSeq(query, "&") {
		// A parameter without a value may be one itself.
		if name, _, ok := strings.Cut(pair, "="); ok && !secret.Param(name) {
			ms.Add(stats.Param+stats.NameOnly(name), pair)
		} else if pair != "" {
			ms.Add(stats.Param+"*", pair)
		}
	}
	return ms
}

// explain counts why the handler of a closed recording had to run, and what it ran for in vain.
func (rec *recording) explain(missed bool) {
	if rec.call.takenOver.Load() {
		return
	}
	l, en, route := rec.lookup, rec.entry, rec.lookup.Origin.Route
	if known, seen := l.facts.headers, &rec.call.at.site.digests; known != nil && seen[int(known[0])%len(seen)].Load() != known {
		seen[int(known[0])%len(seen)].Store(known)
	}
	book, ms := &rec.call.m.cache.misses, &rec.miss
	book.Explain(rec.ctx, ms, rec.fill, en, rec.why, missed)
	if status := rec.call.status; missed && status >= http.StatusOK && (rec.why == reason.Status || rec.why == reason.Error) {
		route.Statuses.Add(strconv.Itoa(status))
	}
	if !missed || en == nil || ms.Weight == 0 || l.post {
		return
	}
	for _, f := range l.header {
		if rec.call.m.keys(f.Name) || l.opts.keysHeader(en.Vary, f.Name) && !l.opts.isCredential(f.Name) {
			ms.Add(http.CanonicalHeaderKey(stats.NameOnly(f.Name)), f.Value)
		}
	}
	book.Compare(route, ms, contentOf(en).Digest)
}

// nameBypass counts the credential, or else the cookies, for which a request skips the cache.
func (m *Middleware) nameBypass(r *Request, at *place, why reason.Reason) {
	if why != reason.Credentials && why != reason.Cookie {
		return
	}
	var stack [8]string
	cookies, counts := stack[:0], at.site.origin.Route
	weight := counts.Bypassed.Weight()
	if weight == 0 {
		return
	}
	for _, f := range r.Header {
		if !httpspec.SameName(f.Name, "Cookie") && m.opts.isCredential(f.Name) && !hasName(m.named, f.Name) {
			counts.Credentials.AddTimes(stats.NameOnly(f.Name), weight)
			return
		}
	}
	for name, cookie := range r.Header.cookies {
		switch {
		case m.namesCookie(name, cookie), reqheader.IsAnalytics(name):
		case name == cookie: // it has no name
			cookies = append(cookies, "*")
		case secret.Header(name) || secret.Value(cookieValue(cookie)):
			var buf [80]byte
			counts.Credentials.AddTimes(text.View(append(append(buf[:0], "cookie "...), stats.NameOnly(name)...)), weight)
			return
		default:
			cookies = append(cookies, stats.NameOnly(name))
		}
	}
	if name := m.opts.Query.Credential(r.Query); name != "" && why == reason.Credentials {
		counts.Credentials.AddTimes(stats.Param+stats.NameOnly(name), weight)
	}
	for _, name := range cookies {
		counts.Cookies.AddTimes(name, weight)
	}
}
