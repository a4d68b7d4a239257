package adaptertest

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	routecache "github.com/routecache/routecache/core"
)

var defaultChecks = []check{
	{"Defaults/Methods", methods},
	{"Defaults/Lifetime", lifetime},
	{"Defaults/Expiry", func(s *subject) {
		a := s.cached(say, routecache.TTL(brief))
		a.get(page).from(miss, 1)
		expire()
		a.get(page).from(miss, 2)
	}},
	{"Defaults/AdaptiveTTL", func(s *subject) {
		a := s.cached(func(c Context, run int) error { return write(c, strconv.FormatBool(run > 3)) },
			routecache.AdaptiveTTL(100*time.Second, 300*time.Second))
		for _, seconds := range []int{100, 200, 300, 100} {
			a.stores(page).lives(seconds)
			s.must(a.engine.InvalidateRoute(s.ctx, page))
		}
	}},
	{"Defaults/Statuses", statuses},
	{"Defaults/UnmatchedRoute", func(s *subject) {
		a := s.cached(say, routecache.Statuses(http.StatusNotFound))
		for range 2 {
			r := a.get("/nowhere").code(http.StatusNotFound)
			r.require(r.outcome() == bypass || r.outcome() == "", "a bypass")
		}
	}},
	{"Defaults/NotStored", func(s *subject) {
		a := s.cached(obey)
		for line, detail := range map[string]string{
			"Cache-Control: no-store":                     "no-store",
			"Cache-Control: max-age=60, PRIVATE":          "private",
			"Cache-Control: no-cache":                     "no-cache",
			"CDN-Cache-Control: no-store":                 "no-store",
			"Vary: *":                                     "vary-all",
			"Set-Cookie: session=1":                       "set-cookie",
			"Content-Type: text/event-stream":             "stream",
			"Cache-Control: s-maxage=0":                   "no-lifetime",
			`Cache-Control: private="X-User", max-age=60`: "private",
		} {
			a.passes(miss, detail, ordered(page, 200, line)).has(field(line))
		}
	}},
	{"Defaults/SessionCookie", func(s *subject) {
		a := s.cached(session)
		a.get(page).from(miss, 1).has("Set-Cookie", "session=1")
		a.get(page).from(miss, 2).has("Set-Cookie", "session=2")
	}},
	{"Defaults/StripSetCookie", func(s *subject) {
		a := s.cached(session, routecache.StripSetCookie())
		a.get(page).from(miss, 1).has("Set-Cookie", "session=1")
		a.get(page).from(hit, 1).has("Set-Cookie")
		a.get("/pages/2", `If-None-Match: "other"`).from(miss, 2).has("Set-Cookie", "session=2")
	}},
	{"Defaults/Credentials", func(s *subject) {
		a := s.cached(say, routecache.CredentialHeaders("x-tenant-key"))
		a.passes(bypass, "credentials", page, "Authorization: Bearer a")
		shared := a.stores(page).body
		for _, name := range []string{"Authorization", "Proxy-Authorization", "X-API-Key", "X-Auth-Token", "X-Tenant-Key"} {
			a.passes(bypass, "credentials", page, name+": secret")
		}
		a.passes(bypass, "cookie", page, "Cookie: session=1")
		a.dial().ask("GET", page, "aUTHORIZATION: x").answer("GET").is(bypass)
		a.get(page).is(hit).says(shared)
	}},
	{"Defaults/VaryOnCredentials", func(s *subject) {
		a := s.cached(say, routecache.Vary("authorization"))
		a.stores(page, "Authorization: a")
		a.stores(page, "Authorization: b")
		a.stores(page)
		a.get(page, "Authorization: a").from(hit, 1)
		a.passes(bypass, "cookie", page, "Authorization: a", "Cookie: session=1")
	}},
	{"Defaults/Public", func(s *subject) {
		a := s.cached(say, routecache.Public())
		a.get(page, "Authorization: a").from(miss, 1)
		a.get(page, "Cookie: session=b").from(hit, 1)
	}},
	{"Defaults/NamedCookies", func(s *subject) {
		a := s.cached(say, routecache.VaryCookies("theme"), routecache.IgnoreCookies("_ga*"))
		a.stores(page, "Cookie: theme=dark; _ga=1")
		a.stores(page, "Cookie: theme=light")
		a.get(page, "Cookie: _ga_x=2; theme=dark").from(hit, 1)
		a.passes(bypass, "cookie", page, "Cookie: theme=dark; session=1")
		a.dial().ask("GET", page, "Cookie: theme=dark", "Cookie: session=1").answer("GET").is(bypass)
	}},
	{"Defaults/ClientCertificate", func(s *subject) {
		a := s.site()
		anonymous := a.secure("http/1.1")
		a.single(say, cache()).connect(anonymous)
		a.stores(page)
		known := anonymous.Clone()
		known.Certificates = a.tls.Certificates
		a.connect(known)
		a.passes(bypass, "credentials", page)
	}},
	{"Defaults/Host", func(s *subject) {
		a := s.cached(say)
		a.stores(page, "Host: a.example")
		a.stores(page, "Host: b.example")
		a.stores(page, "Host: a.example", "X-Forwarded-Host: b.example")
		a.get(page, "Host: a.example").from(hit, 1)
	}},
	{"Defaults/Query", func(s *subject) {
		sameEntries(s.cached(say), "?a=1&b=2 ?b=2&a=1", "?a=1&a=2", "?a=2&a=1", "?a=1%26b%3D2", "?a=1", "?A=1", "?a=")
		sameEntries(s.cached(say, routecache.IgnoreQuery("utm_*")), "?a=1 ?utm_source=x&a=1", "?a=2")
		sameEntries(s.cached(say, routecache.KeepQuery("a")), "?a=1 ?b=2&a=1", "?b=1 ?b=2")
		sameEntries(s.cached(say, routecache.KeepQueryOrder()), "?a=1&b=2", "?b=2&a=1")
	}},
	{"Defaults/RequestCannotRefresh", func(s *subject) {
		a := s.cached(say)
		a.stores(page)
		for _, line := range []string{"Cache-Control: no-cache", "Cache-Control: no-store", "Cache-Control: max-age=0", "Pragma: no-cache"} {
			a.get(page, line).from(hit, 1)
		}
		a.stores(page + "?refresh=true")
		a.get(page).from(hit, 1)
	}},
	{"Defaults/HonorRequestCacheControl", func(s *subject) {
		a := s.cached(say, routecache.HonorRequestCacheControl())
		a.get(page, "Cache-Control: only-if-cached").code(http.StatusGatewayTimeout)
		a.stores(page)
		a.get(page, "Cache-Control: no-cache").from(miss, 2)
		a.get(page, "Cache-Control: no-store").from(bypass, 3)
		a.get(page, "Cache-Control: only-if-cached").from(hit, 2)
	}},
	{"Defaults/Predicates", func(s *subject) {
		a := s.cached(say, routecache.IgnoreQuery("refresh"), routecache.TTLHeaders(),
			routecache.ForceRefresh(func(r *routecache.Request) bool { return r.Query == "refresh=true" }),
			routecache.Skip(func(r *routecache.Request) bool { return r.Param("id") == "live" }))
		a.stores(page)
		a.get(page+"?refresh=true").from(miss, 2).has("X-Cache-Refreshed", "true")
		a.get(page).from(hit, 2).has("X-Cache-Refreshed", "false")
		a.passes(bypass, "skipped", "/pages/live")
	}},
	{"Defaults/Diagnostics", diagnostics},
}

// sameEntries checks that the queries in each set share an entry, and no others do.
func sameEntries(a *site, sets ...string) {
	a.Helper()
	for i, set := range sets {
		outcome := miss
		for query := range strings.FieldsSeq(set) {
			a.get(page+query).from(outcome, i+1)
			outcome = hit
		}
	}
}

func session(c Context, run int) error {
	c.AddHeader("Set-Cookie", "session="+strconv.Itoa(run))
	return say(c, run)
}

func methods(s *subject) {
	a := s.site()
	routes, others := a.reads("/pages/{id}"), []string{"POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
	for _, method := range others {
		routes = append(routes, a.route(method, "/pages/{id}", sayWith("Cache-Control: public, max-age=60")))
	}
	a.start(Group{Use: []Layer{cache()}, Routes: routes})
	for _, method := range others {
		a.stores(page)
		run := int(a.runs.Load())
		a.send(method, page, "").from(bypass, run+1).because("method")
		a.send(method, page, "").from(bypass, run+2)
	}
	a.get(page).is(hit) // OPTIONS is safe
	a.send("GET", page, "a body").is(bypass).because("request-body")
}

func lifetime(s *subject) {
	plain, own, none := s.cached(obey), s.cached(obey, routecache.TTL(500*time.Second)), s.cached(obey, routecache.TTL(0))
	expires := "Expires: " + time.Now().Add(700*time.Second).UTC().Format(http.TimeFormat)
	for _, c := range []struct {
		a       *site
		seconds int
		header  []string
	}{
		{plain, 60, nil},
		{plain, 200, []string{"Cache-Control: max-age=200", expires}},
		{plain, 700, []string{expires}},
		{plain, 300, []string{"Cache-Control: max-age=200", `Cache-Control: S-MAXAGE="300"`}},
		{plain, 400, []string{"Cache-Control: no-cache", "CDN-Cache-Control: max-age=400"}},
		{own, 500, nil},
		{own, 500, []string{"Cache-Control: max-age=200", expires}},
		{own, 300, []string{"Cache-Control: s-maxage=300"}},
		{none, 200, []string{"Cache-Control: max-age=200"}},
		{none, 100, []string{"Cache-Control: max-age=200", "Age: 100"}},
	} {
		c.a.stores(ordered(page, 200, c.header...)).lives(c.seconds)
	}
	none.passes(miss, "no-lifetime", page)
	none.passes(miss, "no-lifetime", ordered(page, 200, "Expires: 0"))
	none.passes(miss, "no-lifetime", ordered(page, 200, "Cache-Control: max-age=60", "Age: 61"))
}

func statuses(s *subject) {
	a := s.cached(obey, routecache.Statuses(http.StatusGone))
	for _, status := range []int{200, 203, 204, 301, 308, 410} {
		a.stores(ordered(page, status, "Location: /there")).code(status).has("Location", "/there")
	}
	for _, status := range []int{201, 302, 307, 400, 403, 404, 500, 503} {
		a.passes(miss, "status", ordered(page, status)).code(status)
		a.stores(ordered(page, status, "Cache-Control: max-age=60")).code(status)
	}
	for _, status := range []int{206, 304} {
		a.passes(miss, "status", ordered(page, status, "Cache-Control: max-age=60")).code(status)
	}
}

func diagnostics(s *subject) {
	a := s.cached(sayWith("Cache-Status: upstream; hit", "Age: 7"), routecache.TTL(time.Hour))
	first := a.get(page)
	first.require(strings.HasPrefix(first.cacheStatus(), "upstream; hit, routecache; fwd=uri-miss; stored; ttl="), "a stored miss, after upstream's status")
	etag := first.header.Get("Etag")
	first.require(len(etag) > 2 && etag[0] == '"', "an ETag")
	second := a.get(page).lives(3600).has("Etag", etag).has("X-Cache-TTL")
	second.require(strings.HasPrefix(second.cacheStatus(), "upstream; hit, routecache; hit; ttl="), "a hit, after upstream's status")
	age, _ := strconv.Atoi(second.header.Get("Age"))
	second.require(age >= 7 && age < 60 && len(second.header["Age"]) == 1, "an Age of a little over 7")

	quiet := s.cached(say, routecache.HideDiagnostics())
	for _, r := range []reply{quiet.get(page), quiet.get(page), quiet.get(page, "Authorization: x")} {
		r.has("X-Cache").has("Cache-Status")
	}
	quiet.ran(2)

	r := s.cached(say, routecache.TTLHeaders(), routecache.TTL(time.Hour)).stores(page).has("X-Cache-Data-TTL", "3600")
	left, _ := strconv.Atoi(r.header.Get("X-Cache-TTL"))
	modified, _ := http.ParseTime(r.header.Get("X-Cache-Last-Modified"))
	r.require(left > 3500 && left <= 3600 && time.Since(modified).Abs() < time.Minute, "the time left and the time of the fill")
}
