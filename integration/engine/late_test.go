package engine

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// savesSession sets its cookie as the header is sent.
type savesSession struct{ http.ResponseWriter }

func (w savesSession) Write(p []byte) (int, error) {
	w.Header().Set("Set-Cookie", "session=1")
	return w.ResponseWriter.Write(p)
}

func TestALateCookieTakesTheEntryBackOnEveryTier(t *testing.T) {
	for _, vary := range []string{"", "Accept-Encoding"} {
		onEachTier(t, func(t *testing.T, build build) {
			r := build(func(w http.ResponseWriter, _ *http.Request) {
				if vary != "" {
					w.Header().Set("Vary", vary)
				}
				fmt.Fprint(w, "your session")
			})
			cached := r.app
			r.app = http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) { cached.ServeHTTP(savesSession{w}, req) })
			for range 3 {
				r.want("MISS", "/")
			}
		})
	}
}

func TestALateCookieKeepsThePageFromItsWaiters(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(lingering(showing(func(*http.Request) string { return "your session" })))
		cached := r.app
		r.app = http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) { cached.ServeHTTP(savesSession{w}, req) })
		equal(t, "runs", r.burst(5, func(int) visitor { return visitor{peer: "10.0.0.1"} }, "/", "your session"), 5)
	})
}

func TestACookieBehindATimeoutCountsForARouterThatIsBuiltAgain(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil)
		type key struct{}
		var n atomic.Int32
		router := func() *rig {
			next := http.TimeoutHandler(httprc.Middleware(r.engine)(showing(func(req *http.Request) string {
				return fmt.Sprintf(`<p>Your basket: %s</p>`, req.Context().Value(key{}))
			})), time.Second, "")
			return &rig{t: t, engine: r.engine, served: true, app: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
				basket := token(int(n.Add(1)))
				w.Header().Set("Set-Cookie", "basket="+basket)
				w.Header().Set("Vary", "Cookie")
				next.ServeHTTP(w, req.WithContext(context.WithValue(req.Context(), key{}, basket)))
			})}
		}
		for i := range 2 {
			app := router()
			first, second := app.do("GET", "/"), app.do("GET", "/")
			if first.Body.String() == second.Body.String() {
				t.Errorf("router %d gave two visitors one basket: %s", i, second.Header().Get("Cache-Status"))
			}
		}
	})
}

func TestAPageThatRepeatsAnOuterCookieIsNotKept(t *testing.T) {
	for _, timeout := range []bool{false, true} {
		t.Run(fmt.Sprint("timeout ", timeout), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, memorystore.New(), nil)
				type key struct{}
				var n atomic.Int32
				next := httprc.Middleware(r.engine)(showing(func(req *http.Request) string { return fmt.Sprint("Your basket: ", req.Context().Value(key{})) }))
				if timeout {
					next = http.TimeoutHandler(next, time.Second, "")
				}
				r.served, r.app = true, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
					basket := token(int(n.Add(1)))
					w.Header().Set("Set-Cookie", "basket="+basket)
					next.ServeHTTP(w, req.WithContext(context.WithValue(req.Context(), key{}, basket)))
				})
				first := r.do("GET", "/")
				for range 3 {
					time.Sleep(5 * time.Second)
					if w := r.do("GET", "/"); w.Body.String() == first.Body.String() {
						t.Errorf("two visitors have one basket: %s", w.Header().Get("Cache-Status"))
					}
				}
			})
		})
	}
}

// Outer middleware gives new visitors a cookie that the page has nothing to do with.
func TestAPageBehindATimeoutIsKeptOnceNoCookieIsSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, memorystore.New(), nil)
		next := http.TimeoutHandler(httprc.Middleware(r.engine, routecache.Public())(says(200, `<div class="product-list-container">`)), time.Second, "")
		r.served, r.app = true, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			if req.Header.Get("Cookie") == "" {
				w.Header().Set("Set-Cookie", "seen=1")
			}
			next.ServeHTTP(w, req)
		})
		r.do("GET", "/")
		for range 3 {
			time.Sleep(time.Hour)
			r.do("GET", "/", "Cookie: seen=1")
			if w := r.do("GET", "/", "Cookie: seen=1"); w.Header().Get("X-Cache") != "HIT" {
				t.Error(w.Header().Get("Cache-Status"))
			}
		}
	})
}
