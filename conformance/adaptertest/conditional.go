package adaptertest

import (
	"fmt"
	"net/http"
	"strings"

	routecache "github.com/routecache/routecache/core"
)

const (
	modified = "Tue, 10 Mar 2020 10:00:00 GMT"
	earlier  = "Mon, 09 Mar 2020 10:00:00 GMT"
)

// file answers validators, HEAD and the range 0-1 itself, as a file server does.
func file(etag string) responder {
	return func(c Context, run int) error {
		addHeader(c, "Etag: "+etag, "Last-Modified: "+modified, "Content-Type: text/plain", fmt.Sprint("X-Run: ", run))
		switch body, match := runText(run), requestField(c, "If-None-Match"); {
		case match == etag, match == "" && requestField(c, "If-Modified-Since") == modified:
			c.Status(http.StatusNotModified)
		case requestField(c, "Range") == "bytes=0-1":
			c.SetHeader("Content-Range", fmt.Sprint("bytes 0-1/", len(body)))
			c.Status(http.StatusPartialContent)
			return write(c, body[:2])
		case c.Method() != http.MethodHead:
			return write(c, body)
		}
		return nil
	}
}

var conditionalChecks = []check{
	{"Conditional/IfNoneMatch", func(s *subject) {
		a := s.cached(sayWith(`Etag: "v1"`, "Cache-Control: max-age=60"))
		a.stores(page).has("Etag", `"v1"`)
		for _, list := range []string{`"v1"`, `W/"v1"`, `"a,b", "v1"`, "*"} {
			a.get(page, "If-None-Match: "+list).code(http.StatusNotModified).is(hit).says("").
				has("Etag", `"v1"`).has("Cache-Control", "max-age=60")
		}
		a.get(page, `If-None-Match: "a"`, `If-None-Match: "v1"`).code(http.StatusNotModified)
		a.head(page, `If-None-Match: "v1"`).code(http.StatusNotModified)
		a.get(page, `If-None-Match: "v2"`).from(hit, 1)
		a.get(page).from(hit, 1)
	}},
	{"Conditional/OwnETag", func(s *subject) {
		a := s.cached(func(c Context, run int) error { return write(c, fmt.Sprint(run > 2)) })
		condition := "If-None-Match: " + a.get(page).header.Get("Etag")
		a.get(page, condition).code(http.StatusNotModified).is(hit)
		a.byRoute(page)()
		a.get(page, condition).code(http.StatusNotModified).is(miss)
		a.byRoute(page)()
		a.get(page, condition).code(http.StatusOK).says("true")
	}},
	{"Conditional/IfModifiedSince", func(s *subject) {
		a := s.cached(file(`"v1"`))
		a.stores(page)
		for _, date := range []string{modified, "Tuesday, 10-Mar-20 10:00:00 GMT", "Wed Mar 11 10:00:00 2020"} {
			a.get(page, "If-Modified-Since: "+date).code(http.StatusNotModified).is(hit)
		}
		a.get(page, "If-Modified-Since: "+earlier).from(hit, 1)
		a.get(page, "If-Modified-Since: soon").from(hit, 1)
		a.get(page, "If-Modified-Since: "+modified, `If-None-Match: "v0"`).from(hit, 1)
	}},
	{"Conditional/ArrivesFirst", func(s *subject) {
		for _, condition := range []string{`If-None-Match: "v1"`, "If-Modified-Since: " + modified} {
			g := s.gate()
			a := s.cached(held(g, file(`"v1"`)))
			leader, plain, other := a.lead(page, condition), a.begin(page), a.crowd(1, page, condition)[0]
			g.open()
			leader.reply().code(http.StatusNotModified).is(miss).has("Etag", `"v1"`)
			plain.reply().from(hit, 1)
			other.reply().code(http.StatusNotModified)
			a.get(page).from(hit, 1)
		}
	}},
	{"Conditional/OfAnUncacheableResponse", func(s *subject) {
		a := s.site().single(file(`"v1"`), cache(), before(func(c Context) { addHeader(c, "Cache-Control: private", "Set-Cookie: a=1") }))
		for range 2 {
			a.get(page, `If-None-Match: "v1"`).code(http.StatusNotModified).has("Set-Cookie", "a=1").has("Cache-Control", "private")
		}
		a.get(page).from(miss, 3)
	}},
	{"Conditional/OuterMiddlewareKeepsItsRequest", func(s *subject) {
		seen := make(chan string, 1)
		a := s.site().single(file(`"v1"`), Layer{Func: func(c Context, next func() error) error {
			defer func() { seen <- requestField(c, "If-None-Match") }()
			return next()
		}}, cache())
		r := a.get(page, `If-None-Match: "v0"`).from(miss, 1)
		r.require(receive(s, "the request has ended", seen) == `"v0"`, "the request's header put back")
	}},
	{"Conditional/Revalidation", func(s *subject) {
		a := s.cached(briefly(file(`"v1"`)), routecache.TTL(brief)).age()
		r := a.get(page).code(http.StatusOK).says(runText(1)).has("X-Run", "2").has("Content-Type", "text/plain")
		status, _ := r.param("fwd-status")
		r.require(status == "304", "a revalidation")
		a.get(page).from(hit, 1).has("X-Run", "2").has("Content-Type", "text/plain").lives(3600)
	}},
	{"Conditional/RevalidationKeepsTypeAndTags", func(s *subject) {
		a := s.cached(briefly(firstRun(sayWith(`Etag: "v1"`, "Content-Type: application/json", "Cache-Tag: kept"), func(c Context, run int) error {
			if requestField(c, "If-None-Match") != `"v1"` {
				return say(c, run)
			}
			c.Status(http.StatusNotModified)
			return nil
		})), routecache.TTL(brief)).age()
		a.get(page).from(miss, 1).has("Content-Type", "application/json")
		a.get(page).from(hit, 1).has("Content-Type", "application/json").has("Etag", `"v1"`)
		a.drops(page, page, a.byTags("kept"))
	}},
	{"Conditional/RevalidationInTheBackground", func(s *subject) {
		s.needs(Refreshes)
		a := s.cached(briefly(file(`"v1"`)), staleOptions...).age()
		a.settles(page).from(hit, 1).has("X-Run", "2")
	}},
	{"Conditional/IfMatch", func(s *subject) {
		a := s.cached(say)
		a.stores(page)
		a.passes(bypass, "precondition", page, `If-Match: "v1"`)
	}},

	{"Head/FromAnEntry", func(s *subject) {
		a := s.cached(file(`"v1"`))
		a.stores(page)
		conn := a.dial() // a stray body would garble the next response
		conn.ask("HEAD", page).answer("HEAD").code(http.StatusOK).is(hit).has("Content-Length", "5").has("Etag", `"v1"`)
		conn.ask("GET", page).answer("GET").from(hit, 1)
	}},
	{"Head/ArrivesFirst", func(s *subject) {
		for _, respond := range []responder{say, file(`"v1"`)} {
			a := s.cached(respond)
			a.head(page).code(http.StatusOK).is(miss)
			warmedUp(a)
		}
	}},
	{"Head/WithWaiters", func(s *subject) { partialLeader(s, http.MethodHead) }},
	{"Head/Uncacheable", func(s *subject) {
		a := s.cached(sayWith("Cache-Control: no-store"))
		a.head(page).code(http.StatusOK).because("no-store")
		a.get(page).from(miss, 2)
	}},

	{"Range/FromAnEntry", func(s *subject) {
		a := s.cached(file(`"v1"`))
		a.stores(page)
		for spec, want := range map[string][2]string{"0-2": {"run", "0-2"}, "2-": {"n 1", "2-4"}, "-1": {"1", "4-4"}, "3-99": {" 1", "3-4"}} {
			a.get(page, "Range: bytes="+spec).code(http.StatusPartialContent).is(hit).says(want[0]).has("Content-Range", "bytes "+want[1]+"/5")
		}
		a.get(page, "Range: bytes=5-").code(http.StatusRequestedRangeNotSatisfiable).has("Content-Range", "bytes */5")
		a.get(page, "Range: pages=1-2").from(hit, 1)
		a.get(page).from(hit, 1).has("Content-Range")
	}},
	{"Range/IfRange", func(s *subject) {
		a := s.cached(file(`"v1"`))
		a.stores(page)
		for condition, want := range map[string]string{`"v1"`: "ru", modified: "ru", `"v0"`: "run 1", `W/"v1"`: "run 1", earlier: "run 1"} {
			a.get(page, "Range: bytes=0-1", "If-Range: "+condition).is(hit).says(want)
		}
	}},
	{"Range/ArrivesFirst", func(s *subject) {
		for spec, want := range map[string]string{"0-1": "ru", "2-": "n 1", "-1": "1"} {
			a := s.cached(file(`"v1"`))
			if spec == "0-1" || s.has(Refreshes) {
				a.get(page, "Range: bytes="+spec).code(http.StatusPartialContent).says(want).is(miss)
				warmedUp(a)
			}
		}
	}},
	{"Range/ArrivesFirstAndIsIgnored", func(s *subject) {
		a := s.cached(say)
		a.get(page, "Range: bytes=0-1").code(http.StatusPartialContent).says("ru")
		a.get(page).from(hit, 1)
	}},
	{"Range/WithWaiters", func(s *subject) { partialLeader(s, http.MethodGet, "Range: bytes=0-1") }},
}

// warmedUp checks that the run for a partial first request has left a whole entry.
func warmedUp(a *site) {
	a.Helper()
	run := 1
	if !a.has(Refreshes) {
		run = 2
		a.get(page).from(miss, run)
	}
	a.get(page).from(hit, run).has("Content-Range")
	a.ran(run)
}

func partialLeader(s *subject, method string, header ...string) {
	g := s.gate()
	a := s.cached(held(g, file(`"v1"`)))
	leader := a.launch(method, page, "", header...)
	a.awaitRuns(1)
	waiters := a.crowd(3, page)
	g.open()
	r := leader.reply()
	r.require(r.status/100 == 2 && strings.HasPrefix("ru", r.body), "only what it asked for")
	if !s.has(Refreshes) {
		takeOver(a, waiters)
		return
	}
	for _, p := range waiters {
		p.reply().from(hit, 1)
	}
	a.ran(1)
}
