package engine

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
)

var stale = []routecache.EngineOption{routecache.TTL(time.Second), routecache.StaleWhileRevalidate(time.Hour)}

// thenDoes answers once, and then as later does.
func thenDoes(later http.HandlerFunc) http.HandlerFunc {
	var used atomic.Bool
	return func(w http.ResponseWriter, r *http.Request) {
		if used.Swap(true) {
			later(w, r)
		} else {
			fmt.Fprint(w, "first")
		}
	}
}

func TestFailedRefreshesBackOff(t *testing.T) {
	for name, later := range map[string]http.HandlerFunc{
		"500":     answers(500),
		"panic":   func(http.ResponseWriter, *http.Request) { panic("broken") },
		"timeout": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	} {
		t.Run(name, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				r := build(thenDoes(later), append(stale, routecache.RefreshTimeout(10*time.Millisecond))...)
				r.want("MISS", "/")
				time.Sleep(time.Second)
				for range 100 {
					equal(t, "the body", r.want("STALE", "/").Body.String(), "first")
					time.Sleep(100 * time.Millisecond)
				}
				// After 0, 1, 3 and 7 seconds.
				equal(t, "refreshes", r.runs.Load()-1, 4)
				equal(t, "failures", r.engine.Stats().Routes[0].RefreshFailures, 4)
			})
		})
	}
}

func TestRefreshThatIsNotCacheableDropsTheEntry(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(thenDoes(answers(404)), stale...)
		r.want("MISS", "/")
		time.Sleep(time.Second)
		r.want("STALE", "/")
		synctest.Wait()
		equal(t, "the status", r.want("MISS", "/").Code, 404)
	})
}

func TestCloseWaitsForRefreshes(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		var finished atomic.Bool
		r := build(thenDoes(func(_ http.ResponseWriter, r *http.Request) {
			time.Sleep(5 * time.Second)
			finished.Store(r.Context().Err() == nil)
		}), stale...)
		r.want("MISS", "/")
		time.Sleep(time.Second)
		r.want("STALE", "/")
		equal(t, "Close", r.engine.Close(), nil)
		equal(t, "the refresh having finished", finished.Load(), true)
		r.want("BYPASS", "/")
	})
}

func TestWaitingHasALimit(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		var hung atomic.Bool
		r := build(func(http.ResponseWriter, *http.Request) {
			if !hung.Swap(true) {
				time.Sleep(time.Hour)
			}
		}, routecache.MaxWait(3*time.Second))
		var wg sync.WaitGroup
		wg.Go(func() { r.do("GET", "/") })
		synctest.Wait()
		start := time.Now()
		r.want("MISS", "/")
		equal(t, "the wait", time.Since(start), 3*time.Second)
		wg.Wait()
	})
}

func TestBurstAfterAnInvalidationIgnoresThatTheKeyWasUncacheable(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		status := 404
		r := build(func(w http.ResponseWriter, _ *http.Request) {
			time.Sleep(time.Millisecond)
			w.WriteHeader(status)
		})
		r.want("MISS", "/p")
		status = 200
		r.do("PUT", "/p")
		var wg sync.WaitGroup
		for range 100 {
			wg.Go(func() { equal(t, "the status", r.do("GET", "/p").Code, 200) })
		}
		wg.Wait()
		equal(t, "runs", r.runs.Load(), 3)
	})
}

func TestForcedRefresh(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(answers(200), routecache.IgnoreQuery("refresh"), routecache.HonorRequestCacheControl(),
			routecache.ForceRefresh(func(r *routecache.Request) bool { return r.Query == "refresh=true" }))
		equal(t, "only-if-cached", r.want("MISS", "/", "Cache-Control: only-if-cached").Code, 504)
		r.want("MISS", "/")
		r.want("MISS", "/?refresh=true")
		equal(t, "the body", r.want("HIT", "/").Body.String(), "2")
		r.want("BYPASS", "/", "Cache-Control: no-store")
		r.want("MISS", "/", "Pragma: no-cache")
		time.Sleep(10 * time.Second)
		r.want("HIT", "/", "Cache-Control: max-age=20, only-if-cached")
		r.want("MISS", "/", "Cache-Control: max-age=5")
		time.Sleep(10 * time.Second)
		r.want("MISS", "/", "Cache-Control: min-fresh=55")
		equal(t, "the body", r.want("HIT", "/").Body.String(), "6")
	})
}
