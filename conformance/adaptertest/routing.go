package adaptertest

import (
	"net/http"
	"slices"
	"strings"
	"time"

	routecache "github.com/routecache/routecache/core"
)

// placed checks that a cache knows the pattern and parameters from its first request on.
// build puts it in front of the routes, which are to be served under prefix.
func placed(prefix string, build func(use []Layer, routes []Route) Group) func(*subject) {
	return func(s *subject) {
		path := strings.ReplaceAll(prefix, "{shop}", "7")
		one, two, top := path+"/items/1", path+"/items/2", path+"/items/top"
		all := strings.Join([]string{one, two, top}, " ")
		fresh := func() *site {
			a := s.site()
			return a.start(build([]Layer{cache(routecache.Tags("item:{id}", "shop:{shop}"))}, a.reads("/items/top", "/items/{id}")))
		}
		a := fresh()
		a.drops(all, one+" "+two, a.byRoute(prefix+"/items/:id"))
		a = fresh()
		a.drops(all, one, a.byTags("item:1"))
		a.drops(all, two, a.byRoute(two))
		a.drops(all, all, a.byRoute(prefix+"/items"))
		if path != prefix {
			a.drops(all, all, a.byTags("shop:7"))
		}
	}
}

func within(groups ...Group) Group { return Group{Groups: groups} }

func onEach(use []Layer, routes []Route) []Route {
	for i := range routes {
		routes[i].Use = use
	}
	return routes
}

var routingChecks = []check{
	{"Routing/Global", placed("", func(use []Layer, routes []Route) Group { return Group{Use: use, Routes: routes} })},
	{"Routing/Route", placed("", func(use []Layer, routes []Route) Group { return Group{Routes: onEach(use, routes)} })},
	{"Routing/Group", placed("/api", func(use []Layer, routes []Route) Group {
		return within(Group{Prefix: "/api", Use: use, Routes: routes})
	})},
	{"Routing/GlobalOverNestedGroups", placed("/api/{shop}", func(use []Layer, routes []Route) Group {
		return Group{Use: use, Groups: []Group{{Prefix: "/api", Groups: []Group{{Prefix: "/{shop}", Routes: routes}}}}}
	})},
	{"Routing/NestedGroup", placed("/shops/{shop}/v1", func(use []Layer, routes []Route) Group {
		return within(Group{Prefix: "/shops/{shop}", Groups: []Group{{Prefix: "/v1", Use: use, Routes: routes}}})
	})},
	{"Routing/GlobalOverMounts", placed("/api/v1", func(use []Layer, routes []Route) Group {
		return Group{Use: use, Groups: []Group{{Prefix: "/api", Mount: true, Groups: []Group{{Prefix: "/v1", Mount: true, Routes: routes}}}}}
	})},
	{"Routing/InMount", placed("/shops/{shop}", func(use []Layer, routes []Route) Group {
		return within(Group{Prefix: "/shops/{shop}", Mount: true, Use: use, Routes: routes})
	})},
	{"Routing/RouteInMount", placed("/api", func(use []Layer, routes []Route) Group {
		return within(Group{Prefix: "/api", Mount: true, Routes: onEach(use, routes)})
	})},
	{"Routing/TwinMounts", func(s *subject) {
		a, use := s.site(), []Layer{cache()}
		a.start(within(
			Group{Prefix: "/a", Mount: true, Use: use, Routes: a.reads("/items/{id}")},
			Group{Prefix: "/b", Mount: true, Use: use, Routes: a.reads("/items/{id}")}))
		a.stores("/a/items/1")
		a.stores("/b/items/1")
		a.drops("/a/items/1 /b/items/1", "/b/items/1", a.byRoute("/b/items/:id"))
	}},
	{"Routing/Wildcard", func(s *subject) {
		const all = "/files/a /files/a/b /files/c/d /pages/1"
		a := s.site()
		a.start(Group{Use: []Layer{cache()}, Routes: a.reads("/files/*", "/pages/{id}")})
		a.drops(all, "/files/a /files/a/b /files/c/d", a.byRoute("/files/*"))
		a.drops(all, "/files/a /files/a/b", a.byRoute("/files/a"))
	}},
	{"Routing/OnlyWhereInstalled", func(s *subject) {
		a := s.site()
		a.start(Group{
			Routes: []Route{a.route("GET", "/on", say, cache()), a.route("GET", "/off", say)},
			Groups: []Group{{Prefix: "/api", Use: []Layer{cache()}, Routes: a.reads("/on")}},
		})
		a.stores("/on")
		a.stores("/api/on")
		a.get("/off").says(runText(3)).has("X-Cache")
		a.get("/off").says(runText(4))
	}},

	{"Nesting/InnermostDecides", func(s *subject) {
		a, lasting := s.site(), func(seconds time.Duration) Layer { return cache(routecache.TTL(seconds * time.Second)) }
		a.start(Group{Use: []Layer{lasting(100)}, Routes: a.reads("/global"), Groups: []Group{{
			Prefix: "/api", Use: []Layer{lasting(200)},
			Routes: append(a.reads("/group"), a.route("GET", "/route/{id}", say, lasting(300))),
		}}})
		for range 2 {
			a.stores("/api/route/1").lives(300)
			a.stores("/api/group").lives(200)
			a.stores("/global").lives(100)
			a.stores("/api/route/2").lives(300)
			a.get("/api/route/1").is(hit)
			a.byRoute("/")()
		}
	}},
	{"Nesting/NothingWaitsOnItself", func(s *subject) {
		g := s.gate()
		a := s.site().nested(held(g, say), cache(), cache())
		crowd := a.crowd(8, page)
		g.open()
		for _, p := range crowd {
			p.reply().says(runText(1))
		}
		a.get(page).from(hit, 1)
	}},
	{"Nesting/AuthInBetween", authInBetween},
	{"Nesting/LoginInBetween", loginInBetween},
	{"Nesting/RouteDisables", func(s *subject) {
		s.site().nested(say, cache(), cache(routecache.Disable())).passes(bypass, "disabled", page)
	}},
	{"Nesting/RouteEnables", func(s *subject) {
		s.site(routecache.Disable()).nested(say, cache(), cache(routecache.Without(routecache.Disable()))).stores(page)
	}},
	{"Nesting/RouteIsPrivate", func(s *subject) {
		a := s.site(routecache.Public()).nested(say, cache(), cache(routecache.Without(routecache.Public())))
		a.passes(bypass, "credentials", page, "Authorization: a")
		a.stores(page)
		a.passes(bypass, "credentials", page, "Authorization: a")
	}},
	{"Nesting/RouteIsPublic", func(s *subject) {
		a := s.site().nested(say, cache(), cache(routecache.Public()))
		a.stores(page, "Authorization: a")
		a.get(page).from(hit, 1)
		a.get(page, "Authorization: b").from(hit, 1)
	}},
	{"Nesting/RouteVariesAndTags", func(s *subject) {
		a := s.site().nested(sayWith("Cache-Tag: handler"), cache(), cache(routecache.Vary("X-Mode"), routecache.Tags("page:{id}")))
		for _, tag := range []string{"page:1", "handler", "unused"} {
			a.stores(page, "X-Mode: a")
			a.stores(page, "X-Mode: b")
			a.byTags(tag)()
		}
	}},
	{"Nesting/ConditionalFirst", func(s *subject) {
		a := s.site().nested(sayWith(`Etag: "v1"`), cache(), cache())
		a.get(page, `If-None-Match: "v1"`).code(http.StatusNotModified)
		a.get(page).from(hit, 1)
	}},
	{"Nesting/OuterGzip", func(s *subject) {
		a := s.site().nested(compressing, cache(routecache.Gzip()), cache())
		a.get(page, "Accept-Encoding: gzip").has("Content-Encoding", "gzip").decodes()
		a.get(page, "Accept-Encoding: gzip").is(hit).decodes()
		a.get(page).has("Content-Encoding").decodes()
	}},
	{"Nesting/Refresh", func(s *subject) {
		s.needs(Refreshes)
		a := s.site().nested(briefly(say), cache(), cache(staleOptions...))
		a.age()
		a.get(page).from(stale, 1)
		a.settles(page).from(hit, 2)
	}},
}

// nested serves GET /pages/{id} behind one global layer and some of its own.
func (a *site) nested(respond responder, global Layer, own ...Layer) *site {
	a.Helper()
	return a.start(Group{Use: []Layer{a.door(), global}, Routes: []Route{a.route("GET", "/pages/{id}", respond, own...)}})
}

func authInBetween(s *subject) {
	auth := Layer{Func: func(c Context, next func() error) error {
		if !slices.Equal(c.RequestHeader("X-Pass"), []string{"yes"}) {
			return c.Fail(http.StatusForbidden)
		}
		return next()
	}}
	for _, refusedFirst := range []bool{false, true} {
		g := s.gate()
		a := s.site().nested(held(g, say), cache(), auth, cache())
		if refusedFirst {
			a.get(page).code(http.StatusForbidden)
		}
		allowed := a.lead(page, "X-Pass: yes")
		refused := a.crowd(3, page)
		g.open()
		allowed.reply().from(miss, 1)
		for _, p := range refused {
			p.reply().code(http.StatusForbidden)
		}
		for range 3 {
			a.get(page, "X-Pass: yes").from(hit, 1)
			a.get(page).code(http.StatusForbidden)
			a.head(page).code(http.StatusForbidden)
		}
	}
}

// loginInBetween has a check that turns strangers away with a status that is no error, so
// that the outer cache sees successes which never reach the inner one.
func loginInBetween(s *subject) {
	for _, status := range []int{http.StatusFound, http.StatusOK} {
		login := Layer{Func: func(c Context, next func() error) error {
			if requestField(c, "Cookie") == "session=valid" {
				return next()
			}
			addHeader(c, "Location: /login", "Cache-Control: no-store")
			c.Status(status)
			return write(c, "log in")
		}}
		a := s.site().nested(say, cache(), login, cache(routecache.Public()))
		for range 3 {
			a.get(page).code(status).says("log in")
			a.get(page, "Cookie: session=forged").code(status).says("log in")
			a.get(page, "Cookie: session=valid").says(runText(1))
		}
		a.get(page, "Cookie: session=valid").is(hit)
	}
}
