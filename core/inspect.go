package routecache

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// Info describes an entry without its content.
type Info struct {
	// Found says that there is a valid entry. Only Loading and Route are set otherwise.
	Found bool
	// Stale says that it has expired.
	Stale bool
	// Loading says that a handler or loader is running for it, on any node.
	Loading bool
	// Route is as in [RouteStats].
	Route               string
	StoredAt, ExpiresAt time.Time
	// Changes counts the fills that found the content changed, and TTLs lists the last
	// few lifetimes, oldest first. Both are kept only under [AdaptiveTTL].
	Changes uint64
	TTLs    []time.Duration
	Tags    []string
	// Note is what the loader gave to [SetNote].
	Note string
	// Size is the length of the body or the encoded value.
	Size int
	// Status and Vary are a response's status and the request headers that it varies on.
	Status int
	Vary   []string

	_ struct{}
}

// Inspect describes the value under key, and never loads. To see a load on another node,
// it needs the [Tags] option that the load was given.
func (e *Engine) Inspect(ctx context.Context, key string, opts ...Option) (Info, error) {
	cfg, err := e.defaults.with(opts)
	if err != nil {
		return Info{}, fmt.Errorf("routecache: %w", err)
	}
	q, err := e.valueLookup(cfg, key)
	if err != nil {
		return Info{}, err
	}
	return e.inspect(ctx, q)
}

func (e *Engine) inspect(ctx context.Context, q *lookup) (Info, error) {
	f := fill{e: e, q: q}
	f.lookAgain(ctx)
	v, err := &f.view, f.view.down
	info := Info{Route: q.route.pattern, Loading: e.state.inFlight(v.key)}
	if !info.Loading && v.version() != 0 {
		info.Loading, err = e.node.Busy(ctx, e.node.LeaseKey(v.read.Name, v.read.Version))
	}
	if en := v.entry; en != nil {
		info.Found, info.Stale = true, now() >= en.expires
		info.StoredAt = wallTime(en.stored)
		info.ExpiresAt = info.StoredAt.Add(time.Duration(en.expires - en.stored))
		info.Changes, info.TTLs = en.more.changes, slices.Clone(en.more.pastTTLs)
		info.Tags, info.Note, info.Size = slices.Clone(en.more.tags), en.more.note, len(en.body)
		info.Status, info.Vary = en.head.status, slices.Clone(en.head.vary)
	}
	return info, storeError(err)
}

// InspectURL describes the response that a GET of an absolute URL with this header would
// find, and runs no handler. It knows only the routes that this engine has served, and
// not those with [Key] or [TagsFunc]; for any other URL, Route is empty. It also tries
// the URL as a proxy that ends TLS would forward it.
func (e *Engine) InspectURL(ctx context.Context, rawURL string, header http.Header) (Info, error) {
	u, err := url.Parse(rawURL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return Info{}, fmt.Errorf("routecache: %q is not an absolute http or https URL", rawURL)
	}
	e.counters.mu.Lock()
	middlewares := slices.Clone(e.counters.middlewares)
	e.counters.mu.Unlock()

	var best Info
	for _, m := range middlewares {
		sites := m.sites.all()
		for _, pattern := range slices.Sorted(maps.Keys(sites)) {
			at := place{site: &sites[pattern][0], pattern: pattern}
			at.level = int(at.depth.Load())
			for _, r := range guessRequests(u, header, pattern) {
				if m.scoped || at.delegated() || m.scanRequest(r) != reason.None {
					continue
				}
				q, why := m.newLookup(r, at)
				if why != reason.None {
					continue
				}
				info, err := e.inspect(ctx, q)
				if err != nil || info.Found {
					return info, err
				}
				if best.Route == "" || info.Loading {
					best = info
				}
			}
		}
	}
	return best, nil
}

// guessRequests returns the forms in which a GET of u may have reached a pattern.
func guessRequests(u *url.URL, header http.Header, pattern string) (requests []*Request) {
	path := u.EscapedPath()
	if path == "" {
		path = "/"
	}
	params, ok := scope.Match(pattern, path)
	if !ok || pattern == "" {
		return nil
	}
	proto, host := Field{"X-Forwarded-Proto", u.Scheme}, Field{"X-Forwarded-Host", u.Host}
	for i, forwarded := range []Fields{nil, nil, {proto}, {proto, host}} {
		requests = append(requests, &Request{
			Method: http.MethodGet, Host: u.Host, Path: path, Query: u.RawQuery, TLS: i == 0 && u.Scheme == "https",
			Header: forwarded.Append(header), exchange: inspection{params: params},
		})
	}
	return requests
}

// inspection stands in for an adapter. Only its parameters are ever asked for.
type inspection struct {
	Exchange
	params map[string]string
}

func (i inspection) Param(name string) (string, bool) {
	value, ok := i.params[name]
	return value, ok
}
