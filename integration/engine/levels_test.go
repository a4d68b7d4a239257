package engine

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// In these apps, only its level keeps an inner cache's entry from the outer one.

const staffer = "Cookie: session=staff"

// check lets members through, and takes their cookie away.
func check(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") == "" {
			says(401, "log in")(w, r)
			return
		}
		r = r.Clone(r.Context())
		r.Header.Del("Cookie")
		next.ServeHTTP(w, r)
	}
}

func refused(r *rig, url string) {
	r.t.Helper()
	w := r.do("GET", url)
	equal(r.t, "a stranger's page ("+w.Header().Get("X-Cache")+")", w.Body.String(), "log in")
}

func byRole(staff, others http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") == "session=staff" {
			staff.ServeHTTP(w, r)
		} else {
			others.ServeHTTP(w, r)
		}
	}
}

func TestLevelOfOneMiddlewareOnBothSidesOfAnother(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, mux := build(nil), http.NewServeMux()
		cached, group := httprc.Middleware(r.engine), httprc.Middleware(r.engine)
		mux.Handle("/report", group(check(cached(says(200, "secret")))))
		r.app = cached(mux)
		refused(r, "/report")
		r.do("GET", "/report", member)
		refused(r, "/report")
		r.want("HIT", "/report", member)
	})
}

func TestLevelOfOneMiddlewareOnAMountedRouter(t *testing.T) {
	app := func(r *rig) *rig {
		mux, v2 := http.NewServeMux(), http.NewServeMux()
		cached := httprc.Middleware(r.engine)
		mux.Handle("/report", check(httprc.Middleware(r.engine)(says(200, "secret"))))
		v2.Handle("/report", cached(says(200, "demo")))
		mux.Handle("/demo/", http.StripPrefix("/demo", v2))
		r.app = cached(mux)
		return r
	}
	t.Run("one node", func(t *testing.T) {
		r := app(newRig(t, memorystore.New(), nil))
		r.do("GET", "/report", member)
		refused(r, "/report")
		r.do("GET", "/demo/report")
		refused(r, "/report")
	})
	t.Run("two nodes", func(t *testing.T) {
		store := bytesOnly{memorystore.New()}
		a, b := app(newRig(t, store, nil)), app(newRig(t, store, nil))
		a.do("GET", "/report", member)
		b.do("GET", "/demo/report")
		refused(b, "/report")
	})
}

func TestLevelOfASubrequestThatSkipsTheOuterCache(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, mux := build(nil), http.NewServeMux()
		mux.Handle("/report", check(httprc.Middleware(r.engine)(says(200, "secret"))))
		mux.HandleFunc("/dashboard", func(w http.ResponseWriter, req *http.Request) {
			sub := req.Clone(req.Context())
			sub.URL.Path, sub.RequestURI = "/report", "/report"
			part := httptest.NewRecorder()
			mux.ServeHTTP(part, sub)
			fmt.Fprint(w, "dashboard: ", part.Body)
		})
		r.app = httprc.Middleware(r.engine)(mux)
		r.do("GET", "/dashboard", member)
		refused(r, "/report")
	})
}

func TestLevelOfAHEADThatIsTurnedIntoAGET(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, mux := build(nil), http.NewServeMux()
		inner := check(httprc.Middleware(r.engine)(says(200, "secret")))
		mux.HandleFunc("/report", func(w http.ResponseWriter, req *http.Request) {
			if req.Method == "HEAD" {
				req = req.Clone(req.Context())
				req.Method = "GET"
			}
			inner(w, req)
		})
		r.app = httprc.Middleware(r.engine)(mux)
		r.do("HEAD", "/report", member)
		refused(r, "/report")
	})
}

func TestLevelOfARequestThatOutlastsItsTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := bytesOnly{memorystore.New()}
		var slow atomic.Bool
		node := func() *rig {
			r, mux := newRig(t, store, nil), http.NewServeMux()
			route := byRole(check(httprc.Middleware(r.engine)(says(200, "top secret"))), check(httprc.Middleware(r.engine)(says(200, "secret"))))
			mux.Handle("/report", http.TimeoutHandler(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
				if slow.Swap(false) {
					time.Sleep(2 * time.Second) // the session look-up
				}
				route(w, req)
			}), time.Second, "timeout"))
			r.app = httprc.Middleware(r.engine)(mux)
			return r
		}
		a := node()
		a.do("GET", "/report?page=1", member)
		slow.Store(true)
		a.do("GET", "/report", staffer)
		time.Sleep(3 * time.Second)
		a.do("GET", "/report", staffer)
		refused(node(), "/report")
	})
}

func TestLevelBehindAFinerRouterThatSharesAPattern(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil)
		router := func() *rig {
			mux, reports := http.NewServeMux(), http.NewServeMux()
			reports.Handle("/reports/{name}", says(200, "secret"))
			reports.Handle("/reports/annual", says(200, "annual secret"))
			mux.Handle("/reports/{name}", check(httprc.Middleware(r.engine)(reports)))
			return &rig{t: t, engine: r.engine, app: httprc.Middleware(r.engine)(mux)}
		}
		a := router()
		a.do("GET", "/reports/a", member)
		a.do("GET", "/reports/annual", member)
		refused(a, "/reports/annual")
		refused(router(), "/reports/annual")
	})
}

func TestFirstHEADOfASecondInnerCacheRunsOnce(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, mux := build(nil), http.NewServeMux()
		staff := httprc.Middleware(r.engine, routecache.Public())(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			r.runs.Add(1)
			says(200, "top secret")(w, req)
		}))
		mux.Handle("/report", byRole(staff, guarded(r.engine, says(401, "log in"), says(200, "secret"))))
		r.app, r.served = httprc.Middleware(r.engine)(mux), true
		r.do("HEAD", "/report?page=1", member)
		r.do("HEAD", "/report", staffer)
		synctest.Wait()
		r.want("HIT", "/report", staffer)
		equal(t, "runs", r.runs.Load(), 1)
	})
}

func TestASubrequestThroughTheWholeAppFillsForClients(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, mux := build(nil), http.NewServeMux()
		mux.Handle("/page", says(200, "page"))
		mux.Handle("/report", httprc.Middleware(r.engine, routecache.TTL(time.Hour))(says(200, "report")))
		mux.HandleFunc("/warm", func(_ http.ResponseWriter, req *http.Request) {
			for _, url := range []string{"/page", "/report?page=1", "/report"} {
				r.app.ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(req.Context(), http.MethodGet, url, nil))
			}
		})
		r.app = httprc.Middleware(r.engine)(mux)
		r.do("GET", "/warm", member)
		r.want("HIT", "/page")
		r.want("HIT", "/report")
	})
}

func TestAMarkIsGoneWhenItsMiddlewareReturns(t *testing.T) {
	r, mux := newRig(t, memorystore.New(), nil), http.NewServeMux()
	mux.Handle("/report", httprc.Middleware(r.engine)(showing(func(req *http.Request) string { return fmt.Sprint(req.Response) })))
	app := httprc.Middleware(r.engine)(mux)
	for page := range 3 {
		req, w := httptest.NewRequest(http.MethodGet, fmt.Sprint("/report?page=", page), nil), httptest.NewRecorder()
		app.ServeHTTP(w, req)
		equal(t, "what the handler and outer middleware see", fmt.Sprint(w.Body, " ", req.Response), "<nil> <nil>")
	}
}

// The outer cache has attached a call, and returns before the request reaches the inner one.
func TestLevelOfARequestThatOutlastsItsCall(t *testing.T) {
	for _, c := range []struct {
		name, pattern string
		before        bool
	}{{"open pattern, learnt", "/reports/", true}, {"first request", "/reports/a", false}} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, mux := newRig(t, memorystore.New(), nil), http.NewServeMux()
				var slow atomic.Bool
				route := check(httprc.Middleware(r.engine)(says(200, "secret")))
				mux.Handle(c.pattern, http.TimeoutHandler(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
					if slow.Swap(false) {
						time.Sleep(2 * time.Second)
					}
					route(w, req.WithContext(context.WithoutCancel(req.Context()))) // so that the work is not lost
				}), time.Second, "timeout"))
				r.app = httprc.Middleware(r.engine)(mux)
				if c.before {
					r.do("GET", "/reports/b", member)
				}
				slow.Store(true)
				r.do("GET", "/reports/a", member)
				time.Sleep(3 * time.Second)
				refused(r, "/reports/a")
			})
		})
	}
}

// Middleware builds a new request on the old one's context.
func TestLevelOfARequestThatIsBuiltAgain(t *testing.T) {
	store := bytesOnly{memorystore.New()}
	node := func() *rig {
		r, mux := newRig(t, store, nil), http.NewServeMux()
		mux.Handle("/report", httprc.Middleware(r.engine)(says(200, "secret")))
		r.app = httprc.Middleware(r.engine)(httprc.WithMux(check(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			out, _ := http.NewRequestWithContext(req.Context(), req.Method, req.URL.String(), req.Body)
			out.Header, out.Host, out.RemoteAddr = req.Header, req.Host, req.RemoteAddr
			mux.ServeHTTP(w, out)
		})), mux))
		return r
	}
	a := node()
	a.do("GET", "/report", member)
	a.do("GET", "/report", member)
	refused(node(), "/report")
}

// A request outlasts its timeout, and its mark's exchange now serves the outermost cache for the same path.
func TestLevelOfARequestWhoseMarkIsInUseAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := bytesOnly{memorystore.New()}
		node := func() *rig {
			r, mux := newRig(t, store, nil), http.NewServeMux()
			sleeps := func(name string, next http.Handler) http.HandlerFunc {
				return func(w http.ResponseWriter, req *http.Request) {
					if req.Header.Get("Cookie") == "session="+name {
						time.Sleep(2 * time.Second)
					}
					next.ServeHTTP(w, req.WithContext(context.WithoutCancel(req.Context())))
				}
			}
			route := http.TimeoutHandler(sleeps("late", check(httprc.Middleware(r.engine)(says(200, "secret")))), time.Second, "timeout")
			mux.Handle("/report", sleeps("other", httprc.Middleware(r.engine)(route)))
			r.app = httprc.Middleware(r.engine)(mux)
			return r
		}
		a := node()
		a.do("GET", "/report?page=1", member)
		a.do("GET", "/report", "Cookie: session=late")
		for range 8 {
			go a.do("GET", "/report?page=1", "Cookie: session=other")
		}
		time.Sleep(3 * time.Second)
		refused(node(), "/report")
	})
}

func TestWarmingFromAHandlerFillsForClients(t *testing.T) {
	for _, global := range []bool{true, false} {
		t.Run(fmt.Sprint("global ", global), func(t *testing.T) {
			r, mux := newRig(t, memorystore.New(), nil), http.NewServeMux()
			mux.Handle("/page", httprc.Middleware(r.engine, routecache.Public(), routecache.TTL(time.Hour))(says(200, "page")))
			mux.Handle("/warm", httprc.Middleware(r.engine, routecache.Disable())(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
				if _, err := routecache.Warm(req.Context(), []string{"http://" + req.Host + "/page?" + req.URL.RawQuery}, httprc.Warmer(r.app, nil)); err != nil {
					t.Error(err)
				}
			})))
			if r.app = mux; global {
				r.app = httprc.Middleware(r.engine)(mux)
			}
			for n := range 3 {
				r.do("GET", fmt.Sprint("/warm?n=", n))
				if got := r.do("GET", fmt.Sprint("/page?n=", n)).Header().Get("X-Cache"); got != "HIT" {
					t.Errorf("after warming %d: %s", n, got)
				}
			}
		})
	}
}

// The outermost cache is its engine's only one, so its bypasses share a call, which is not the nearest.
func TestLevelOfAMarkBehindASharedBypass(t *testing.T) {
	store := bytesOnly{memorystore.New()}
	node := func() *rig {
		front, err := routecache.New(memorystore.New())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { front.Close() })
		r, mux := newRig(t, store, nil), http.NewServeMux()
		mux.Handle("/report", httprc.Middleware(r.engine)(check(httprc.Middleware(r.engine)(says(200, "secret")))))
		r.app = httprc.Middleware(front)(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			if req.URL.RawQuery == "as=member" {
				req.Header.Set("Cookie", "session=valid")
			}
			mux.ServeHTTP(w, req)
		}))
		return r
	}
	a := node()
	a.do("GET", "/report?as=member")
	a.do("GET", "/report", member)
	refused(node(), "/report")
}
