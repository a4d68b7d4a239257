package adaptertest

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strconv"

	routecache "github.com/routecache/routecache/core"
)

// An outer cache attaches a call to a route's first request, and only marks the later ones. In these
// checks the first request is for another page, so that all the rest go by marks.

// asks refuses a request without the header X-name.
func asks(name string) Layer {
	return Layer{Func: func(c Context, next func() error) error {
		if requestField(c, "X-"+name) == "" {
			return c.Fail(http.StatusForbidden)
		}
		c.SetValue(name, "yes") // which copies the request, on net/http
		return next()
	}}
}

var markChecks = []check{
	{"Nesting/MarksKeepLevelsApart", func(s *subject) {
		store, prefix := s.store(), routecache.KeyPrefix("adaptertest:"+rand.Text()+":")
		const host = "Host: example.com"
		member, staff := []string{host, "X-Member: yes"}, []string{host, "X-Member: yes", "X-Staff: yes"}
		node := func() *site { // Public, so that only its level keeps an entry from a stranger
			a, public := &site{subject: s, engine: s.engineOn(store, prefix)}, cache(routecache.Public())
			return a.nested(say, public, asks("Member"), public, asks("Staff"), public)
		}
		a := node()
		a.get("/pages/0", staff...).is(miss)
		a.stores(page, staff...)
		for _, b := range []*site{node(), a} {
			for range 2 {
				b.get(page, host).code(http.StatusForbidden)
				b.get(page, member...).code(http.StatusForbidden)
				b.head(page, member...).code(http.StatusForbidden)
				b.get(page, staff...).from(hit, 2)
			}
		}
		node().get(page, staff...).from(hit, 2) // by calls
	}},
	{"Nesting/MarkedRequestsCountOnce", func(s *subject) {
		a := s.site().nested(say, cache(), asks("Member"), cache())
		for n := range 3 {
			a.stores("/pages/"+strconv.Itoa(n), "X-Member: yes")
		}
		s.eventually("three misses and three hits are counted", func() bool {
			rt := a.pageStats()
			return rt.Misses == 3 && rt.LocalHits+rt.SharedHits == 3 && len(rt.Bypasses) == 0
		})
		info, err := a.engine.InspectURL(s.ctx, a.url+page, nil)
		if s.must(err); !info.Found {
			s.Errorf("InspectURL finds nothing: %+v", info)
		}
	}},
	{"Nesting/MarkedRequestsGatherEvidence", func(s *subject) {
		same := func(c Context, _ int) error { return write(c, "same") }
		a, n := s.site().nested(same, cache(), asks("Member"), cache()), 0
		a.get("/pages/0", "X-Member: yes")
		s.eventually("a new client gets a hit", func() bool {
			n++
			return a.get(page, "X-Member: yes", fmt.Sprint("User-Agent: browser/", n)).says("same").outcome() == hit
		})
		a.get(page).code(http.StatusForbidden)
	}},
	{"Nesting/MarkSurvivesAPanic", func(s *subject) {
		seen := make(chan any, 1)
		panics := before(func(c Context) {
			if c.Query() == "panic" {
				panic("in between")
			}
		})
		a := s.site()
		a.start(Group{Use: []Layer{recovery(seen), cache()}, Routes: []Route{a.route("GET", "/pages/{id}", say, panics, cache())}})
		a.stores(page)
		a.get(page + "?panic").code(http.StatusInternalServerError)
		a.get(page).from(hit, 1)
	}},
}
