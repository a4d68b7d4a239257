package routecache

import (
	"math"
	"net/http"
	"slices"

	"github.com/routecache/routecache/core/internal/httpcache"
	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/query"
	"github.com/routecache/routecache/core/internal/secret"
)

func canonical(names []string) []string { return lists.Map(names, http.CanonicalHeaderKey) }

// Vary keeps one entry for each value of these request headers. Naming a
// credential header lets requests that carry it be cached. A route's names add to
// the engine's. The response's Vary names them, for caches further out.
func Vary(headers ...string) Option {
	return extendNames("Vary", func(c *config) *[]string { return &c.Vary }, canonical(headers)).
		requireNames(headers).
		require(!slices.Contains(headers, "*"), `"*" would store nothing; use Disable`)
}

// IgnoreHeaders leaves these request headers out of the key, unless a response names them in
// Vary. A final "*" matches any ending, as in "X-Debug-*". A lone "*" leaves out the client's
// address and all headers but those that give the URL, as RFC 9111 has it, and suits a reverse
// proxy. A credential still makes its request bypass the cache.
func IgnoreHeaders(names ...string) Option {
	return extendMatching("IgnoreHeaders", func(c *config) *[]string { return &c.IgnoreHeaders }, canonical(names), query.Overlap).
		requireNames(names)
}

// Public declares that the response is the same for everyone. Requests then share it whatever their
// credentials, cookies, address, browser and ids, and without evidence. Other headers, such as
// Accept-Language, stay in the key. A hit skips any check that stands behind the cache.
func Public() Option {
	return set("Public", func(c *config) *bool { return &c.Public }, true)
}

// CredentialHeaders adds to the request headers that make a request bypass the
// cache: Authorization, Proxy-Authorization, Cookie, and any whose name looks like that of
// a credential, such as Api-Key or X-Session-Token.
func CredentialHeaders(headers ...string) Option {
	names := canonical(headers)
	o := extendNames("CredentialHeaders", func(c *config) *[]string { return &c.Credentials }, names)
	add := o.apply
	o.apply = func(c *config) {
		add(c)
		c.IgnoredCredentials = slices.DeleteFunc(slices.Clone(c.IgnoredCredentials), func(name string) bool { return slices.Contains(names, name) })
	}
	return o.requireNames(headers)
}

// IgnoreCredentials takes headers off the list that [CredentialHeaders] describes,
// for a credential that is checked in front of the cache and does not change the
// response.
func IgnoreCredentials(headers ...string) Option {
	return extendNames("IgnoreCredentials", func(c *config) *[]string { return &c.IgnoredCredentials }, canonical(headers)).
		requireNames(headers)
}

// VaryCookies keeps one entry for each value of these cookies. A request is cached only if
// each of its cookies is named here or in [IgnoreCookies], or is a well-known one of analytics.
func VaryCookies(names ...string) Option {
	return extendNames("VaryCookies", func(c *config) *[]string { return &c.VaryCookies }, names).requireNames(names)
}

// IgnoreCookies names cookies that do not change the response. A final "*" matches
// any ending, as in "_ga*". They do not count even if the response says Vary: Cookie. A
// response that repeats one of them is not stored.
func IgnoreCookies(names ...string) Option {
	return extendMatching("IgnoreCookies", func(c *config) *query.Names { return &c.IgnoreCookies }, names, query.Overlap).
		requireNames(names)
}

// StripSetCookie stores a response that sets cookies, without them. Only the request
// that ran the handler gets the cookies.
func StripSetCookie() Option {
	return set("StripSetCookie", func(c *config) *bool { return &c.StripSetCookie }, true)
}

// KeepQuery puts only these query parameters into the key; with none, the whole
// query is ignored. A final "*" matches any ending. On a route, it replaces the
// engine's KeepQuery or [IgnoreQuery]. A parameter that looks like a credential, such as
// access_token, makes its request bypass the cache unless KeepQuery or IgnoreQuery names it.
func KeepQuery(names ...string) Option {
	names = slices.Clone(names)
	return &option{
		name: "KeepQuery",
		apply: func(c *config) {
			c.Query.Keep, c.Query.KeepOnly = names, true
			c.Query.Ignore = slices.DeleteFunc(slices.Clone(c.Query.Ignore), func(ignored string) bool {
				return !secret.Param(ignored) || slices.ContainsFunc(names, func(kept string) bool { return query.Overlap(kept, ignored) })
			})
		},
		reset: func(c *config) { c.Query.Keep, c.Query.KeepOnly = nil, false },
	}
}

// IgnoreQuery leaves these query parameters out of the key. A final "*" matches any
// ending, as in "utm_*".
func IgnoreQuery(names ...string) Option {
	o := extendMatching("IgnoreQuery", func(c *config) *query.Names { return &c.Query.Ignore }, names, query.Overlap)
	o.fitsAnyKey = len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return !secret.Param(name) })
	return o
}

// KeepQueryOrder makes the order of differently named query parameters count.
func KeepQueryOrder() Option {
	return set("KeepQueryOrder", func(c *config) *bool { return &c.Query.Ordered }, true)
}

// Key replaces the path and query in the key with the function's result. The host,
// Vary, the credential rules and the epochs still apply, so two requests share an
// entry only if the same invalidations would drop both. A query parameter that looks like
// a credential makes its request bypass the cache unless [IgnoreQuery] names it.
func Key(key func(*Request) string) Option {
	return set("Key", func(c *config) *requestFunc[string] { return &c.Key }, forLayer(key)).
		require(key != nil, "the function is nil")
}

// TagsFunc adds the tags that the function gives for a request.
func TagsFunc(tags func(*Request) []string) Option {
	return extend("TagsFunc", func(c *config) *[]requestFunc[[]string] { return &c.TagFuncs }, []requestFunc[[]string]{forLayer(tags)}).
		require(tags != nil, "the function is nil")
}

// Skip makes a request bypass the cache when the function returns true. A route's
// function adds to the engine's.
func Skip(skip func(*Request) bool) Option {
	return extend("Skip", func(c *config) *[]requestFunc[bool] { return &c.Skips }, []requestFunc[bool]{forLayer(skip)}).
		require(skip != nil, "the function is nil")
}

// ForceRefresh runs the handler and replaces the entry when the function returns
// true. If it looks at a query parameter, name that in [IgnoreQuery] too.
func ForceRefresh(force func(*Request) bool) Option {
	return set("ForceRefresh", func(c *config) *requestFunc[bool] { return &c.Force }, forLayer(force)).
		require(force != nil, "the function is nil")
}

// HonorRequestCacheControl obeys a request's no-store, no-cache, max-age, min-fresh,
// max-stale and only-if-cached. Any client can then make the handler run.
func HonorRequestCacheControl() Option {
	return set("HonorRequestCacheControl", func(c *config) *bool { return &c.HonorRequest }, true)
}

// Statuses adds to the statuses that are stored without a lifetime of their own:
// 200, 203, 204, 301 and 308.
func Statuses(codes ...int) Option {
	unfit := func(code int) bool { return code < 200 || code > 599 || httpcache.AnswersCondition(code) }
	return extendNames("Statuses", func(c *config) *[]int { return &c.Statuses }, codes).
		require(!slices.ContainsFunc(codes, unfit), "only a final status for the whole resource can be stored")
}

// AutoInvalidate makes a successful write drop its route's pattern and its parent
// collection, besides its own path: PUT /users/42 drops /users/:id and /users.
func AutoInvalidate() Option {
	return set("AutoInvalidate", func(c *config) *bool { return &c.AutoInvalidate }, true)
}

// ReadOnlyPOST declares that a POST only reads, as a search does. It invalidates
// nothing, and is cached under a hash of its body if that is at most maxBody bytes.
func ReadOnlyPOST(maxBody int64) Option {
	return set("ReadOnlyPOST", func(c *config) *int { return &c.MaxPOST }, int(min(maxBody, math.MaxInt32-1))).
		require(maxBody > 0, "the size must be positive")
}

// Gzip compresses a body once, when it is stored, and sends those bytes to clients
// that accept them.
func Gzip() Option {
	return set("Gzip", func(c *config) *bool { return &c.Gzip }, true)
}

// HideDiagnostics leaves out the X-Cache and Cache-Status headers.
func HideDiagnostics() Option {
	return set("HideDiagnostics", func(c *config) *bool { return &c.Quiet }, true)
}

// TTLHeaders adds X-Cache-TTL (seconds of freshness left), X-Cache-Data-TTL (the
// entry's whole lifetime), X-Cache-Last-Modified (when its content last changed),
// X-Cache-Changes (how many times it has) and X-Cache-Refreshed (whether this request
// forced a refresh). To notice changes, each fill reads and writes one more key.
func TTLHeaders() Option {
	return set("TTLHeaders", func(c *config) *bool { return &c.TTLHeaders }, true)
}
