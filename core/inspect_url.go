package routecache

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// maxStripped is how many segments InspectURL supposes that a stripped prefix may have.
const maxStripped = 4

// InspectURL describes the response that a GET of an absolute URL with this header would
// find, and runs no handler. It knows only the routes that this engine has served, and
// not those with [Key] or [TagsFunc]; for any other URL, Route is empty. It also tries
// the URL as a proxy that ends TLS would forward it, with a prefix stripped, and with a
// browser's Accept-Encoding if the header has none.
func (e *Engine) InspectURL(ctx context.Context, rawURL string, header http.Header) (Info, error) {
	u, err := url.Parse(rawURL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return Info{}, fmt.Errorf("routecache: %q is not an absolute http or https URL", rawURL)
	}
	var likeliest Info
	sent := cmp.Or(u.EscapedPath(), "/")
	for stripped, path := 0, sent; stripped <= maxStripped; stripped++ {
		for i, c := range e.candidates(path) {
			info, err := c.inspect(ctx, guessRequests(u, header, sent, path))
			if err != nil || info.Found || info.Loading {
				return info, err
			}
			if i == 0 && stripped == 0 {
				likeliest = info
			}
		}
		next := strings.IndexByte(path[1:], '/')
		if next < 0 {
			break
		}
		path = path[1+next:]
	}
	return likeliest, nil
}

// candidate is a middleware and a pattern that a path may have reached.
type candidate struct {
	m      *Middleware
	at     place
	params map[string]string
}

// candidates are in the order that routers prefer: the most specific pattern first, and
// for one pattern the innermost middleware.
func (e *Engine) candidates(path string) (found []candidate) {
	e.counters.mu.Lock()
	middlewares := slices.Clone(e.counters.middlewares)
	e.counters.mu.Unlock()
	for _, m := range middlewares {
		for pattern, sites := range m.sites.all() {
			at := place{site: &sites[0], pattern: pattern, level: int(sites[0].depth.Load())}
			for at.repeated.Load() && at.delegated() {
				at.level++
			}
			if params, ok := scope.Match(pattern, path); ok && pattern != "" && !at.delegated() {
				found = append(found, candidate{m, at, params})
			}
		}
	}
	slices.SortStableFunc(found, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.variable(), b.variable()), strings.Compare(a.at.pattern, b.at.pattern), cmp.Compare(b.at.level, a.at.level))
	})
	return found
}

// variable measures how much of the path the pattern leaves to parameters.
func (c candidate) variable() (n int) {
	for _, value := range c.params {
		n += 2 * (len(value) + 1)
	}
	if c.at.open {
		n++
	}
	return n
}

// inspect returns what the first request to find an entry or a fill found.
func (c candidate) inspect(ctx context.Context, requests []*Request) (Info, error) {
	absent := Info{Route: c.at.route.pattern}
	switch {
	case c.m.cfg.disabled:
		absent.Bypass = reason.Disabled.String()
		return absent, nil
	case c.m.scoped: // its functions may ask for the framework's own request
		return Info{}, nil
	}
	for _, r := range requests {
		r.exchange = inspection{params: c.params}
		given := slices.Clip(r.Header)
		for _, codings := range [...]string{"", "gzip, deflate, br, zstd", "gzip"} {
			if codings != "" {
				r.Header = append(given, Field{acceptEncoding, codings})
			}
			q, why := c.lookup(r)
			if why != reason.None {
				absent.Bypass = why.String()
				return absent, nil
			}
			info, err := c.m.engine.inspect(ctx, q)
			if err != nil || info.Found || info.Loading {
				return info, err
			}
			if absent.Vary = union(absent.Vary, info.Vary); given.Get(acceptEncoding) != "" || !slices.Contains(info.Vary, acceptEncoding) {
				break
			}
		}
	}
	return absent, nil
}

func (c candidate) lookup(r *Request) (*lookup, reason.Reason) {
	r.facts = facts{}
	if why := c.m.scanRequest(r); why != reason.None {
		return nil, why
	}
	return c.m.newLookup(r, c.at)
}

// guessRequests returns the forms in which a GET of u, sent with one path, may have reached
// a middleware with another.
func guessRequests(u *url.URL, header http.Header, sent, path string) (requests []*Request) {
	if sent == path {
		sent = ""
	}
	proto, host := Field{"X-Forwarded-Proto", u.Scheme}, Field{"X-Forwarded-Host", u.Host}
	port := Field{"X-Forwarded-Port", cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])}
	ingress := Fields{proto, host, port, {"X-Forwarded-Scheme", u.Scheme}, {"X-Scheme", u.Scheme}} // as ingress-nginx sends
	for i, forwarded := range []Fields{nil, nil, {proto}, {proto, host}, {proto, port}, {proto, host, port}, ingress} {
		if i == 0 && u.Scheme != "https" {
			continue
		}
		requests = append(requests, &Request{
			Method: http.MethodGet, Host: u.Host, Path: path, OriginalPath: sent, Query: u.RawQuery, TLS: i == 0,
			Header: forwarded.Append(header),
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
