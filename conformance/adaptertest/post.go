package adaptertest

import (
	"net/http"
	"strings"

	routecache "github.com/routecache/routecache/core"
)

const postLimit = 1000

func echoBody(c Context, run int) error {
	body, err := c.Body()
	if err != nil {
		return c.Fail(http.StatusBadRequest)
	}
	return write(c, runText(run)+": "+string(body))
}

// search serves a read-only POST and a GET on one path, behind an ordinary global cache.
func (s *subject) search(respond responder, opts ...routecache.Option) *site {
	s.Helper()
	s.needs(BodyPeeking)
	a := s.site()
	own := cache(append(opts, routecache.ReadOnlyPOST(postLimit))...)
	return a.start(Group{
		Use:    []Layer{a.door(), invalidate("/"), cache()},
		Routes: append(a.reads("/search"), a.route("POST", "/search", respond, own)),
	})
}

var postChecks = []check{
	{"ReadOnlyPOST/KeyedByBody", func(s *subject) {
		a := s.search(echoBody)
		for _, outcome := range []string{miss, hit} {
			a.send("POST", "/search", "a").says("run 1: a").is(outcome)
			a.send("POST", "/search", "b").says("run 2: b").is(outcome)
			a.send("POST", "/search", "").says("run 3: ").is(outcome)
			a.send("POST", "/search", "a", "Content-Type: application/json").says("run 4: a").is(outcome)
			a.get("/search").from(outcome, 5)
		}
		a.byRoute("/search")()
		a.send("POST", "/search", "a").says("run 6: a")
	}},
	{"ReadOnlyPOST/Global", func(s *subject) {
		s.needs(BodyPeeking)
		a := s.site()
		a.start(Group{
			Use:    []Layer{cache(routecache.ReadOnlyPOST(postLimit), routecache.Tags("index:{id}"))},
			Routes: []Route{a.route("POST", "/search/{id}", echoBody)},
		})
		a.send("POST", "/search/1", "a").is(miss)
		a.send("POST", "/search/1", "a").is(hit).says("run 1: a")
		a.byTags("index:1")()
		a.send("POST", "/search/1", "a").is(miss)
	}},
	{"ReadOnlyPOST/InvalidatesNothing", func(s *subject) {
		a := s.search(echoBody)
		a.drops("/search", "", func() {
			for range 3 {
				a.send("POST", "/search", "a").code(http.StatusOK)
				a.send("POST", "/search", "a", "Authorization: x").is(bypass)
			}
		})
	}},
	{"ReadOnlyPOST/BodyLimit", func(s *subject) {
		a := s.search(echoBody)
		for _, chunked := range []bool{false, true} {
			for size, outcome := range map[int]string{postLimit: miss, postLimit + 1: bypass, 100 * postLimit: bypass} {
				body := strings.Repeat("x", size)
				req := a.request(s.ctx, "POST", "/search", body)
				if chunked {
					req.ContentLength, req.URL.RawQuery = -1, "chunked"
				}
				r := a.try(req).sound().is(outcome)
				r.require(strings.HasSuffix(r.body, ": "+body), "the whole body echoed")
			}
		}
	}},
	{"ReadOnlyPOST/Coalesced", func(s *subject) {
		g := s.gate()
		a := s.search(held(g, echoBody))
		all := []pending{a.launch("POST", "/search", "a"), a.launch("POST", "/search", "a"), a.launch("POST", "/search", "a")}
		s.eventually("the requests have arrived", func() bool { return a.arrivals.Load() >= 3 })
		g.open()
		for _, p := range all {
			p.reply().says("run 1: a")
		}
	}},
	{"ReadOnlyPOST/Refresh", func(s *subject) {
		s.needs(Refreshes)
		a := s.search(briefly(echoBody), staleOptions...)
		a.send("POST", "/search", "a").is(miss)
		expire()
		a.send("POST", "/search", "a").is(stale)
		s.eventually("the entry is refreshed", func() bool { return a.send("POST", "/search", "a").outcome() == hit })
		a.send("POST", "/search", "a").says("run 2: a")
	}},
}
