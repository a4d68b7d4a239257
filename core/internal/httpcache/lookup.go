package httpcache

import (
	"net/http"
	"strings"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/evidence"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/text"
)

// heads is the class of HEAD requests, which may have a handler of their own.
const heads cache.Class = 1

// lookup is one request's query, and the policy for it.
type lookup struct {
	cache.Query
	opts *Options
	// losesTag says that a tag could not be filled in, so the response must not be stored.
	losesTag    bool
	routeScopes int // how many of the scopes come before those of the tags
	post        bool
	record      *evidence.Record // of its route, if there is one
	path        string           // empty under the Key option
	owned       bool

	// These are borrowed from the request until own is called.
	header   Fields
	rawQuery string // empty unless the key may lack some of it
	client   evidence.Client
	facts    facts
}

func (m *Middleware) newLookup(r *Request, at *place) (*lookup, reason.Reason) {
	if r.key = m.appendKey(r.key[:0], r, at.level); len(r.key) > cache.MaxKeySize {
		r.key = nil
		return nil, reason.KeyLength
	}
	if m.opts.Shadow {
		r.key[len(m.cache.Prefix)+1] |= shadowFlag
	}
	l := &lookup{opts: m.opts, post: r.Method == http.MethodPost, header: r.Header, facts: r.facts}
	l.Query.Query = tier.Query{Layout: tier.ByEpoch, Origin: &at.site.origin, Policy: l, MaxBody: m.opts.MaxBody}
	if why := l.findScopes(m.cache.Space, r, at); why != reason.None {
		return nil, why
	}
	if m.scoped {
		r.key = appendScopes(r.key, l.Scopes)
	}
	for _, name := range r.outerVary {
		l.Vary = text.With(l.Vary, http.CanonicalHeaderKey(name))
	}
	l.Key, l.Options, l.Demand.Force = string(r.key), &m.opts.Options, r.facts.force
	if !m.opts.Lifetime.Set && len(l.Tags) == 0 {
		l.Likely = m.cache.anyWrite
	}
	if at := strings.Index(l.Key, r.Path); at >= 0 {
		l.path = l.Key[at : at+len(r.Path)]
	}
	if l.client = r.inputs.client; !m.opts.Public {
		l.record = m.cache.book.Find(m.routeName(r, at.pattern))
	}
	if m.opts.keyed.Filters() {
		l.rawQuery = r.Query
	}
	if r.Method == http.MethodHead {
		l.Class = heads
	}
	if control := r.facts.control; control != nil {
		d := &l.Demand
		d.Limited, d.MaxAge, d.MinFresh = control.MaxAge.Set, control.MaxAge.Value, control.MinFresh.Value
		d.Tolerant, d.MaxStale = control.MaxStale.Set, control.MaxStale.Value
		d.NotStale = !d.Tolerant && (d.Limited || d.MinFresh > 0) // RFC 9111, section 5.2.1.1
	}
	l.Arrive(m.cache.Cache)
	l.PreferStore = l.PreferStore || m.opts.CDNField != ""
	return l, reason.None
}

// own copies what l has borrowed, since a handler may change the request.
func (l *lookup) own() {
	if !l.owned {
		l.header, l.rawQuery, l.client, l.owned = l.header.clone(), strings.Clone(l.rawQuery), l.client.Clone(), true
	}
}

// whole returns a copy of l that asks for the whole response.
func (l *lookup) whole() *lookup {
	w := *l
	w.Policy, w.Class, w.facts.ranged = &w, cache.Everyone, false
	return &w
}

func (l *lookup) Variant(names []string) string {
	return string(l.opts.appendVariant([]byte(l.Key), names, l.header, l.rawQuery))
}

// A request that forces a refresh replaces an entry whoever that is for.
func (l *lookup) Accepts(en *cache.Entry) bool   { return !l.facts.force || l.suits(en) }
func (l *lookup) ForOthers(en *cache.Entry) bool { return !l.facts.force && !l.suits(en) }
