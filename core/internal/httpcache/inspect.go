package httpcache

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/text"
)

// InspectURL tries so many middlewares, and supposes that a stripped prefix may have so many segments.
const maxInspected, maxStripped = 4096, 4

// Inspection is the state of one URL.
type Inspection struct {
	cache.Inspection
	Bypass reason.Reason
	Vary   []string
}

func (in *Inspection) exists() bool { return in.Entry != nil || in.Filling }

// InspectURL describes the response that a GET of an absolute URL would find. It does not ask
// the router, so it tries each pattern that the URL fits, and each way that it may arrive.
func (c *Cache) InspectURL(ctx context.Context, rawURL string, header http.Header) (Inspection, error) {
	u, err := url.Parse(rawURL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return Inspection{}, fmt.Errorf("routecache: %q is not an absolute http or https URL", rawURL)
	}
	var likeliest Inspection
	sent := cmp.Or(u.EscapedPath(), "/")
	segments := strings.SplitN(sent[1:], "/", maxStripped+1)
	for stripped := range segments {
		r := Request{Method: http.MethodGet, Host: u.Host, Path: sent, Query: u.RawQuery, Header: Fields(nil).Append(header), TLS: u.Scheme == "https"}
		if stripped > 0 {
			r.Path, r.OriginalPath = "/"+strings.Join(segments[stripped:], "/"), sent
		}
		for i, guess := range c.candidates(r.Path) {
			info, err := guess.inspect(ctx, r)
			if err != nil || info.exists() {
				return info, err
			}
			if i == 0 && stripped == 0 {
				likeliest = info
			}
		}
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
func (c *Cache) candidates(path string) (found []candidate) {
	for key := range c.middlewares.Range {
		m := key.(*Middleware)
		for pattern, site := range m.sites.All() {
			params, ok := scope.Match(pattern, path)
			for l := level(0); l < astray && ok && pattern != ""; l++ {
				if (site.get.reached(l) || site.head.reached(l) || site.others.reached(l)) && !site.get.delegates(l) {
					found = append(found, candidate{m, place{level: l, site: site, pattern: pattern}, params})
				}
			}
		}
	}
	slices.SortFunc(found, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.variable(), b.variable()), strings.Compare(a.at.pattern, b.at.pattern),
			cmp.Compare(b.at.level, a.at.level), cmp.Compare(a.m.number, b.m.number))
	})
	return found
}

// variable measures how much of the path the pattern leaves to parameters.
func (c candidate) variable() (n int) {
	for _, value := range c.params {
		n += 2 * (len(value) + 1)
	}
	if c.at.site.open {
		n++
	}
	return n
}

// inspect returns the first entry or fill that a form of r finds.
func (c candidate) inspect(ctx context.Context, r Request) (Inspection, error) {
	absent := Inspection{Inspection: cache.Inspection{Route: c.at.site.origin.Route.Pattern}}
	switch {
	case c.m.opts.Disabled:
		absent.Bypass = reason.Disabled
		return absent, nil
	case c.m.scoped: // its functions may ask for the framework's own request
		return Inspection{}, nil
	}
	// Nobody types all that a browser sends, so the headers that have lately filled the route are tried too.
	digests := []*digest{nil}
	for i := range c.at.site.digests {
		if known := c.at.site.digests[i].Load(); known != nil {
			digests = append(digests, known)
		}
	}
	r.Exchange = paramsOnly{params: c.params}
	schemes := slices.Compact([]bool{r.TLS, false}) // a proxy may end TLS
	for _, known := range digests {
		for _, r.TLS = range schemes {
			info, err := c.inspectAs(ctx, r, known)
			unheeded := func(f Field) bool { return known != nil && !hasName(info.Vary, f.Name) }
			if err != nil || info.Bypass != reason.None || info.exists() && !slices.ContainsFunc(r.Header, unheeded) {
				return info, err
			}
			absent.Vary = text.Union(absent.Vary, info.Vary)
		}
	}
	return absent, nil
}

// inspectAs puts known, unless it is nil, in place of the digest of r's headers.
func (c candidate) inspectAs(ctx context.Context, r Request, known *digest) (info Inspection, err error) {
	given := slices.Clip(r.Header)
	for _, codings := range [...]string{"", "gzip, deflate, br, zstd", "gzip"} {
		if codings != "" {
			r.Header = append(given, Field{acceptEncoding, codings})
		}
		var l *lookup
		if info.Bypass = c.m.scanRequest(&r, false); info.Bypass == reason.None {
			r.facts.headers = cmp.Or(known, r.facts.headers)
			l, info.Bypass = c.m.newLookup(&r, &c.at)
		}
		if info.Route = c.at.site.origin.Route.Pattern; info.Bypass != reason.None {
			break
		}
		info.Inspection, err = c.m.cache.Inspect(ctx, &l.Query)
		info.Vary = headerNames(slices.Concat(c.m.opts.Vary, l.Vary))
		if err != nil || info.exists() || given.Get(acceptEncoding) != "" || !slices.Contains(info.Vary, acceptEncoding) {
			break
		}
	}
	return info, err
}

// paramsOnly stands in for an adapter. Only its parameters are ever asked for.
type paramsOnly struct {
	Exchange
	params map[string]string
}

func (i paramsOnly) Param(name string) (string, bool) {
	value, ok := i.params[name]
	return value, ok
}

// headerNames drops the codings that varied names may carry, and the names of parameters.
func headerNames(vary []string) (names []string) {
	for _, name := range vary {
		name, _, _ = strings.Cut(name, ":")
		if !strings.HasPrefix(name, anyIgnoredParam) {
			names = text.With(names, name)
		}
	}
	return names
}
