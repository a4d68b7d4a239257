package httpcache

import (
	"slices"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/evidence"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/text"
	"github.com/routecache/routecache/core/internal/wire"
)

// hit is the only short cut through the layers. It serves a fresh entry from this process's
// memory without allocating, just as read would, and leaves every other case to read. placed
// is false before the router has been asked, when its level is only a guess.
func (m *Middleware) hit(r *Request, at level, placed bool) bool {
	if m.noShortCut || r.facts.force || r.facts.paged || r.facts.control != nil {
		return false
	}
	r.key = m.appendKey(r.key[:0], r, at)
	now, firstKey := clock.Now(), len(r.key)
	en := m.peek(r, now)
	if en == nil {
		return false
	}
	route := en.Origin.Route
	if !placed && !m.isOutermost(route.Pattern) {
		return false // it may be the entry of a middleware further out
	}
	if !m.opts.Public && !evidence.Maker(en.Maker).Is(&r.inputs.client) {
		if en = m.peekByEvidence(r, en, firstKey, now); en == nil {
			return false
		}
	}
	if _, lapsed := m.cache.Lapsed(en, now); lapsed || now >= en.Expires {
		return false
	}
	if route.Engine != &m.cache.Stats { // another engine on the same store made the entry
		route = m.cache.Stats.Route(route.Pattern)
	}
	if m.checked && (route.Checks.Quarantined.Load() || m.draw(r, route, text.View(r.key), now)) {
		return false
	}
	m.reply(r, route, en, now, &report{Served: stats.Served{Outcome: stats.Hit, Tier: stats.Local}})
	return true
}

// peek returns the request's variant under r.key, which it extends to that of the variant.
func (m *Middleware) peek(r *Request, now int64) *cache.Entry {
	en := m.cache.Peek(text.View(r.key), now)
	if en == nil || slices.ContainsFunc(r.outerVary, func(name string) bool { return !hasName(en.Vary, name) }) {
		return nil
	}
	if en.Kind == wire.Index {
		r.key = m.opts.appendVariant(r.key, en.Vary, r.Header, r.Query)
		return m.cache.Peek(text.View(r.key), now)
	}
	return en
}

// peekByEvidence returns en if it suits the request though it was made for another client, and else
// the entry that the request has apart. The first bytes of r.key are those that led to en.
func (m *Middleware) peekByEvidence(r *Request, en *cache.Entry, firstKey int, now int64) *cache.Entry {
	record, client := m.cache.book.Find(m.routeName(r, en.Origin.Route.Pattern)), &r.inputs.client
	hearAt, suited := m.cache.hearAt.Load(), fit(record, client, en) // first, or it may be newer than the evidence
	if suited == evidence.Proven && now < en.Expires && r.mayBeTried() && record.Draw(now) {
		r.facts.sampled = true
		return nil
	}
	if suited == evidence.Unfit {
		second := apart{byEvidence, record.Key(client)}
		r.key = second.append(r.key[:firstKey])
		if en = m.peek(r, now); en != nil {
			suited = fit(record, client, en)
		}
	}
	if suited < evidence.Own || suited == evidence.Proven && now >= hearAt {
		return nil
	}
	return en
}
