package operations

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	"github.com/routecache/routecache/integration/internal/servers"
	memorystore "github.com/routecache/routecache/stores/memory"
)

const cost = 40 * time.Millisecond

// exercise gives an engine's counters known values. It needs a synctest bubble.
//
// /items/{id} has 3 misses, 3 coalesced, 2 hits, 2 stale with a failed and a good refresh, and
// 2 bypasses. /private has 1 miss that is not stored.
func exercise(engine *routecache.Engine) {
	var broken atomic.Bool
	s := newSite(engine).route("/private", says("mine", "Cache-Control: private"))
	s.route("/items/{id}", slow(cost, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if broken.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})), routecache.TTL(time.Minute), routecache.StaleWhileRevalidate(time.Hour))

	get(s, "/items/1")
	get(s, "/items/2")
	var burst sync.WaitGroup
	for range 4 {
		burst.Go(func() { get(s, "/items/3") })
	}
	burst.Wait()
	get(s, "/items/1")
	send(s, http.MethodHead, "/items/2", "")
	get(s, "/items/1", "Cookie: session=1")
	get(s, "/private")
	time.Sleep(2 * time.Minute)
	for _, path := range []string{"/items/1", "/items/2"} {
		broken.Store(!broken.Load())
		get(s, path)
		time.Sleep(time.Second)
	}
	send(s, http.MethodPut, "/items/9", "")
}

func requests(rt routecache.RouteStats) uint64 {
	n := rt.LocalHits + rt.SharedHits + rt.Coalesced + rt.Stale + rt.Misses
	for _, bypasses := range rt.Bypasses {
		n += bypasses
	}
	return n
}

func requestsByRoute(engine *routecache.Engine) map[string]uint64 {
	counts := map[string]uint64{}
	for _, rt := range engine.Stats().Routes {
		counts[rt.Route] = requests(rt)
	}
	return counts
}

// observe returns a function that says how often each event has been seen.
func observe(engine *routecache.Engine, name func(routecache.Event) string) (seen func() map[string]uint64, stop func()) {
	var mu sync.Mutex
	counts := map[string]uint64{}
	stop = engine.Observe(func(_ context.Context, e routecache.Event) {
		mu.Lock()
		defer mu.Unlock()
		if name := name(e); name != "" {
			counts[name]++
		}
	})
	return func() map[string]uint64 {
		mu.Lock()
		defer mu.Unlock()
		return maps.Clone(counts)
	}, stop
}

func requestRoute(e routecache.Event) string {
	if e.Kind != routecache.EventRequest {
		return ""
	}
	return e.Route
}

func TestStatsCountEachOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := newEngine(t)
		exercise(engine)
		rt := statsOf(engine, "/items/{id}")
		equal(t, "local, shared, coalesced, stale, misses, retries",
			[]uint64{rt.LocalHits, rt.SharedHits, rt.Coalesced, rt.Stale, rt.Misses, rt.Retries}, []uint64{2, 0, 3, 2, 3, 0})
		equal(t, "bypasses", rt.Bypasses, map[string]uint64{"cookie": 1, "method": 1})
		equal(t, "not stored", rt.NotStored, map[string]uint64{})
		equal(t, "refreshes, failures", []uint64{rt.Refreshes, rt.RefreshFailures}, []uint64{2, 1})
		equal(t, "fills", rt.FillTime.Count, 5)
		equal(t, "fill time", rt.FillTime.Sum, 5*cost)
		equal(t, "time saved", rt.TimeSaved, 7*cost)
		equal(t, "not stored", statsOf(engine, "/private").NotStored, map[string]uint64{"private": 1})
		equal(t, "invalidations", engine.Stats().Invalidations, 1)
	})
}

func TestObserverSeesEachEvent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := newEngine(t)
		seen, stop := observe(engine, func(e routecache.Event) string {
			switch e.Kind {
			case routecache.EventRequest:
				return fmt.Sprintf("%s %s tier=%s collapsed=%v %s", e.Route, e.Outcome, e.Tier, e.Coalesced, e.Reason)
			case routecache.EventFill:
				return fmt.Sprint("fill ", e.Route, " ", e.Duration)
			case routecache.EventRefresh:
				return fmt.Sprint("refresh ", e.Route, " ", e.Err)
			}
			return fmt.Sprint("invalidation ", e.Err)
		})
		others, _ := observe(engine, requestRoute)
		exercise(engine)
		stop()
		stop()
		get(newSite(engine), "/late")
		equal(t, "events", seen(), map[string]uint64{
			"/items/{id} MISS tier= collapsed=false ":         3,
			"/items/{id} HIT tier= collapsed=true ":           3,
			"/items/{id} HIT tier=local collapsed=false ":     2,
			"/items/{id} STALE tier=local collapsed=false ":   2,
			"/items/{id} BYPASS tier= collapsed=false cookie": 1,
			"/items/{id} BYPASS tier= collapsed=false method": 1,
			"/private MISS tier= collapsed=false private":     1,
			"fill /items/{id} 40ms":                           5,
			"fill /private 0s":                                1,
			"refresh /items/{id} status 500":                  1,
			"refresh /items/{id} <nil>":                       1,
			"invalidation <nil>":                              1,
		})
		equal(t, "the other observer", others(), requestsByRoute(engine))
	})
}

func TestNestedMiddlewaresCountOnce(t *testing.T) {
	engine := newEngine(t)
	seen, _ := observe(engine, requestRoute)
	s, inner := newSite(engine), httprc.Middleware(engine, routecache.TTL(time.Hour))
	s.route("/one/{id}", says("1"))
	s.route("/two/{id}", says("2"), routecache.TTL(time.Minute))
	s.route("/three/{id}", inner(says("3")), routecache.TTL(time.Minute))
	s.route("/twice/{id}", inner(inner(says("4"))))
	s.route("/off/{id}", says("5"), routecache.Disable())
	s.route("/public/{id}", says("6"), routecache.Public())
	s.route("/drops/{id}", httprc.Invalidate(engine, "/one")(says("7")))
	s.route("/tree/", says("8"), routecache.TTL(time.Minute))
	s.route("/panics/{id}", http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic("broken") }), routecache.TTL(time.Minute))

	const clients, rounds = 4, 30
	want := map[string]uint64{}
	var all sync.WaitGroup
	for _, name := range []string{"one", "two", "three", "twice", "off", "public", "drops", "tree", "panics"} {
		pattern := "/" + name + "/{id}"
		if name == "tree" {
			pattern = "/tree/*"
		}
		want[pattern] = clients * rounds
		for client := range clients {
			all.Go(func() {
				for i := range rounds {
					method := []string{"GET", "GET", "HEAD", "GET", "PUT", "OPTIONS", "GET"}[(i+client)%7]
					header := []string{"Accept: */*", "Accept: */*", "Cookie: a=b", "Range: bytes=0-0", `If-None-Match: "x"`}[i%5]
					func() {
						defer func() { _ = recover() }()
						send(s, method, fmt.Sprintf("/%s/%d", name, i%3), "", header)
					}()
				}
			})
		}
	}
	all.Wait()
	equal(t, "requests", requestsByRoute(engine), want)
	equal(t, "events", seen(), want)
}

func TestRoutesArePatternsNeverPaths(t *testing.T) {
	engine := newEngine(t)
	s := newSite(engine).route("/users/{id}", says("user")).route("/teams/{id}/", says("team"))
	for i := range 50 {
		get(s, fmt.Sprintf("/users/%d?page=%d", i, i))
		get(s, fmt.Sprintf("/nowhere/%d", i))
		// ServeMux redirects these, and gives the path of some as their pattern.
		get(s, fmt.Sprintf("/teams/%d", i))
		get(s, fmt.Sprintf("/x/../teams/%d", i))
		send(s, http.MethodConnect, fmt.Sprintf("/teams/%d", i), "")
		must(routecache.Fetch(t.Context(), engine, fmt.Sprint("key", i), func(context.Context) (int, error) { return i, nil }))
	}
	counts := requestsByRoute(engine)
	counts["(unmatched)"] += counts["/teams/{id}/*"] // which of the two depends on the version of Go
	delete(counts, "/teams/{id}/*")
	equal(t, "requests", counts, map[string]uint64{"/users/{id}": 50, "(unmatched)": 200, "(values)": 50})
}

func TestRoutesAreBounded(t *testing.T) {
	engine := newEngine(t)
	seen, _ := observe(engine, requestRoute)
	s := newSite(engine)
	for i := range 2050 {
		path := fmt.Sprint("/page", i)
		get(s.route(path, says("page")), path)
	}
	equal(t, "an early route", get(s, "/page0"), "HIT")
	equal(t, "a late route", get(s, "/page2049"), "HIT")
	counts := requestsByRoute(engine)
	equal(t, "routes", len(counts), 2001)
	equal(t, "the early route's requests", counts["/page0"], 2)
	equal(t, "the other routes' requests", counts["(other)"], 51)
	equal(t, "events", seen(), counts)
}

func TestValuesAreCounted(t *testing.T) {
	engine := newEngine(t)
	for range 3 {
		must(routecache.Fetch(t.Context(), engine, "good", func(context.Context) (int, error) { return 1, nil }))
	}
	if _, err := routecache.Fetch(t.Context(), engine, "bad", func(context.Context) (int, error) { return 0, errors.New("broken") }); err == nil {
		t.Error("the loader's error was lost")
	}
	rt := statsOf(engine, "(values)")
	equal(t, "hits, misses, fills", []uint64{rt.LocalHits, rt.Misses, rt.FillTime.Count}, []uint64{2, 2, 2})
	equal(t, "not stored", rt.NotStored, map[string]uint64{"error": 1})
}

func TestStatsOfAFullStore(t *testing.T) {
	engine := engineOn(t, memorystore.New(memorystore.MaxBytes(1<<20)))
	s := newSite(engine).route("/{id}", says(string(make([]byte, 8<<10))))
	for i := range 300 {
		get(s, fmt.Sprint("/", i))
	}
	if u := engine.Stats().Store.Usage; u.MaxBytes != 1<<20 || u.Bytes < 1<<19 || u.Bytes > u.MaxBytes || u.Evictions == 0 || u.Entries+int64(u.Evictions) != 300 {
		t.Errorf("300 entries of 8 KiB in 1 MiB: %+v", u)
	}
}

// breakStore kills the server, and returns once the breaker is open and an invalidation pending.
func breakStore(t *testing.T, server *servers.Server, s *site, prefix string) {
	server.Kill()
	if s.engine.InvalidateTags(t.Context(), "lost") == nil {
		t.Error("a dead store took an invalidation")
	}
	n := 0
	servers.Eventually(t, "the breaker opens", func() error {
		n++
		if get(s, fmt.Sprint(prefix, "down", n)); !s.engine.Stats().Store.BreakerOpen {
			return errors.New("it is closed")
		}
		return nil
	})
}

func TestStatsOfASharedStore(t *testing.T) {
	t.Parallel()
	server := servers.Redis(t)
	writer := newSite(redisEngine(t, server)).route("/{id}", slow(time.Millisecond, says("x")))
	reader := newSite(redisEngine(t, server, routecache.L1(memorystore.New()))).route("/{id}", says("x"))
	get(writer, "/1")
	servers.Eventually(t, "a hit from the L1", func() error {
		if get(reader, "/1"); statsOf(reader.engine, "/{id}").LocalHits == 0 {
			return errors.New("none yet")
		}
		return nil
	})
	rt, store := statsOf(reader.engine, "/{id}"), reader.engine.Stats().Store
	if rt.SharedHits == 0 || rt.Misses != 0 || rt.TimeSaved < 2*time.Millisecond {
		t.Errorf("the node that never ran the handler: %+v", rt)
	}
	if !store.Shared || store.Latency.Count == 0 || store.Errors != 0 || store.BreakerOpen || store.Usage.Entries != 1 {
		t.Errorf("a healthy store: %+v", store)
	}

	breakStore(t, server, writer, "/")
	s, rt := writer.engine.Stats(), statsOf(writer.engine, "/{id}")
	if s.Store.Errors == 0 || s.InvalidationErrors != 1 || s.PendingInvalidations == 0 || rt.Retries != rt.Misses-1 || rt.NotStored["store-error"] != rt.Retries {
		t.Errorf("a dead store: %+v", s)
	}
	server.Restart()
	servers.Eventually(t, "recovery", func() error {
		get(writer, "/1")
		if s := writer.engine.Stats(); s.Store.BreakerOpen || s.PendingInvalidations > 0 {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})
}
