package engine

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// guarded is a check of the session, and behind it a cache that all members share.
func guarded(engine *routecache.Engine, refuse http.HandlerFunc, members http.Handler) http.HandlerFunc {
	inner := httprc.Middleware(engine, routecache.Public())(members)
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") == member[len("Cookie: "):] {
			inner.ServeHTTP(w, r)
		} else {
			refuse(w, r)
		}
	}
}

const member = "Cookie: session=valid"

func says(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func TestCheckBetweenTwoCachesIsNeverSkipped(t *testing.T) {
	for _, status := range []int{http.StatusFound, http.StatusOK, http.StatusUnauthorized} {
		for _, first := range []string{"Accept: */*", "Cookie: session=expired"} {
			t.Run(fmt.Sprint(status, " ", first), func(t *testing.T) {
				onEachTier(t, func(t *testing.T, build build) {
					r, mux := build(nil), http.NewServeMux()
					mux.Handle("/report", guarded(r.engine, says(status, "log in"), says(200, "secret")))
					r.app = httprc.Middleware(r.engine)(mux)
					for range 100 {
						r.do("GET", "/report", first)
					}
					for range 2 {
						equal(t, "a member's page", r.do("GET", "/report", member).Body.String(), "secret")
						equal(t, "a stranger's page", r.do("GET", "/report").Body.String(), "log in")
					}
					r.want("HIT", "/report", member)
				})
			})
		}
	}
}

func TestCheckBeforeAFinerRouterIsNeverSkipped(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, mux, reports := build(nil), http.NewServeMux(), http.NewServeMux()
		reports.Handle("/reports/a", says(200, "secret"))
		reports.Handle("/reports/b", says(200, "secret"))
		mux.Handle("/reports/{name}", guarded(r.engine, says(401, "log in"), reports))
		r.app = httprc.Middleware(r.engine)(mux)
		for _, url := range []string{"/reports/a", "/reports/b"} {
			r.want("MISS", url, member)
			equal(t, "a stranger's "+url, r.do("GET", url).Body.String(), "log in")
			r.want("HIT", url, member)
		}
	})
}

// The check takes the credential away, so only its depth keeps the inner place's entry from strangers.
func TestCheckInsideOneMiddlewareUsedTwiceIsNeverSkipped(t *testing.T) {
	engine, err := routecache.New(memorystore.New())
	if err != nil {
		t.Fatal(err)
	}
	defer engine.Close()
	cached, mux := httprc.Middleware(engine), http.NewServeMux()
	inner := cached(says(200, "secret"))
	mux.HandleFunc("/report", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") != member[len("Cookie: "):] {
			says(200, "log in")(w, r)
			return
		}
		r.Header.Del("Cookie")
		inner.ServeHTTP(w, r)
	})
	r := &rig{t: t, engine: engine, app: cached(mux)}
	for range 100 {
		r.do("GET", "/report", "Cookie: session=expired")
	}
	for range 3 {
		equal(t, "a member's page", r.do("GET", "/report", member).Body.String(), "secret")
		equal(t, "a stranger's page", r.do("GET", "/report").Body.String(), "log in")
	}
	r.want("HIT", "/report", member)
}

// An outer cache learns from a route's first requests that an inner one takes it. Those that come meanwhile
// must not store the inner one's page where the outer one looks.
func TestCheckIsNeverSkippedAfterFirstRequestsAtOnce(t *testing.T) {
	for range 20 {
		engine, err := routecache.New(memorystore.New())
		if err != nil {
			t.Fatal(err)
		}
		const routes = 100
		mux := http.NewServeMux()
		for i := range routes {
			mux.Handle(fmt.Sprint("/report", i), check(httprc.Middleware(engine)(says(200, "secret"))))
		}
		r := &rig{t: t, engine: engine, app: httprc.Middleware(engine)(mux)}
		var members sync.WaitGroup
		for range 8 {
			members.Go(func() {
				for i := range routes {
					r.do("GET", fmt.Sprint("/report", i), member)
				}
			})
		}
		members.Wait()
		for i := range routes {
			equal(t, "a stranger's page", r.do("GET", fmt.Sprint("/report", i)).Body.String(), "log in")
		}
		engine.Close()
	}
}

// A HEAD has a GET run that starts at the middleware's first place, so its second place is the first to see a GET.
func TestMiddlewareUsedTwiceCachesAfterAHEAD(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, mux := build(nil), http.NewServeMux()
		cached := httprc.Middleware(r.engine)
		mux.Handle("/report", cached(cached(says(200, "page"))))
		r.app = httprc.Middleware(r.engine, routecache.Disable())(mux)
		r.do("HEAD", "/report")
		r.do("GET", "/report")
		for range 3 {
			r.want("HIT", "/report")
		}
	})
}

// The second inner cache gets its first request when the outer one attaches no call any more.
func TestCheckBeforeASecondInnerCacheIsNeverSkipped(t *testing.T) {
	for name, store := range map[string]routecache.Store{"memory": memorystore.New(), "shared": bytesOnly{memorystore.New()}} {
		t.Run(name, func(t *testing.T) {
			node := func() *rig {
				r, mux := newRig(t, store, nil), http.NewServeMux()
				staff := httprc.Middleware(r.engine, routecache.Public())(says(200, "top secret"))
				members := guarded(r.engine, says(401, "log in"), says(200, "secret"))
				mux.Handle("/report", byRole(staff, members))
				r.app = httprc.Middleware(r.engine, routecache.Public())(mux)
				return r
			}
			r := node()
			r.want("MISS", "/report?page=1", member)
			r.want("MISS", "/report", staffer)
			equal(t, "a stranger's page", r.do("GET", "/report").Body.String(), "log in")
			equal(t, "a stranger's page on a new node", node().do("GET", "/report").Body.String(), "log in")
			r.want("HIT", "/report", staffer)
			node().want("HIT", "/report", staffer)
		})
	}
}

// The old router still has a request on its way to the inner cache.
func TestCheckIsNeverSkippedByARouterThatIsBuiltAgain(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, proceed := build(nil), make(chan struct{})
		router := func() *rig {
			mux := http.NewServeMux()
			mux.Handle("/report", guarded(r.engine, says(401, "log in"), http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
				if req.URL.RawQuery == "slow" {
					<-proceed
				}
				says(200, "secret")(w, req)
			})))
			return &rig{t: t, engine: r.engine, app: httprc.Middleware(r.engine, routecache.Public())(mux)}
		}
		old, next := router(), router()
		old.want("MISS", "/report", member)
		go old.do("GET", "/report?slow", member)
		synctest.Wait()
		for range 2 {
			equal(t, "a stranger's page", next.do("GET", "/report").Body.String(), "log in")
			equal(t, "a member's page", next.do("GET", "/report", member).Body.String(), "secret")
		}
		close(proceed)
		synctest.Wait()
		equal(t, "a stranger's page", next.do("GET", "/report").Body.String(), "log in")
		next.want("HIT", "/report?slow", member)
	})
}
