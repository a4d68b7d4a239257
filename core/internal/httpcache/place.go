package httpcache

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/probe"
	"github.com/routecache/routecache/core/internal/scope"
)

// site is what one middleware keeps for one pattern.
type site struct {
	origin tier.Origin
	parsed *scope.Pattern // nil if the site is for many patterns
	open   bool           // the pattern may stand for many routes
	probe  bool           // it looks like that of a health check
	// needsValues says that the handler reads values which no replay gets, so only a request can stand in for a request.
	needsValues atomic.Bool
	late        atomic.Bool // outer middleware has made a response personal after its handler
	// digests are those of the headers of some recent fills, for InspectURL.
	digests [32]atomic.Pointer[digest]

	get, head, others chain
}

func (m *Middleware) site(pattern string) *site {
	return m.sites.Get(pattern, func(pattern string) *site {
		if m.number <= maxInspected {
			m.cache.middlewares.Store(m, nil)
		}
		s, name := &site{open: true, probe: probe.Path(pattern)}, pattern
		if pattern == "" {
			name = "(unmatched)"
		} else if pattern != memo.Other {
			s.parsed, s.open = m.cache.Space.Parse(pattern), scope.Open(pattern)
		}
		s.origin.Route, s.get.exact, s.head.exact = m.cache.Stats.Route(name), !s.open, !s.open
		return s
	})
}

func (s *site) chain(method string) *chain {
	switch method {
	case http.MethodGet:
		return &s.get
	case http.MethodHead:
		return &s.head
	}
	return &s.others
}

// isProbe reports whether a request is for a health check or the like, which only a
// middleware of the route's own may cache.
func (at *place) isProbe(r *Request) bool {
	if !at.site.probe && (!at.site.open || !probe.Path(r.Path)) {
		return false
	}
	if x, known := r.Exchange.(interface{ OnRoute() bool }); known {
		return !x.OnRoute()
	}
	return at.level.depth() == 0
}

// declineFor is how long a key that an inner middleware has taken is left to it.
const declineFor = 10 * time.Second

func (c *Cache) wasDeclined(key string) bool {
	until := c.declined.Get(memo.Hash(key))
	return until != nil && clock.Now() < *until
}
