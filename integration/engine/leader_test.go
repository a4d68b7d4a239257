package engine

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
)

func (r *rig) within(limit time.Duration, url string) *httptest.ResponseRecorder {
	ctx, cancel := context.WithTimeout(r.t.Context(), limit)
	defer cancel()
	w := httptest.NewRecorder()
	r.app.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, url, nil))
	return w
}

// behind starts leader, then ten requests that must each get status.
func (r *rig) behind(leader func(), method string, status int) {
	var wg sync.WaitGroup
	wg.Go(leader)
	synctest.Wait()
	for range 10 {
		wg.Go(func() { equal(r.t, "a waiter's status", r.do(method, "/").Code, status) })
	}
	wg.Wait()
}

func slowly(h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(time.Second)
		h(w, r)
	}
}

func TestWhatACancelledLeaderAnswersSaysNothingOfTheKey(t *testing.T) {
	for name, cancelled := range map[string]http.HandlerFunc{
		"499":          answers(499),
		"503 no-store": answers(503, "Cache-Control: no-store"),
	} {
		t.Run(name, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				r := build(slowly(func(w http.ResponseWriter, r *http.Request) {
					if r.Context().Err() != nil {
						cancelled(w, r)
					}
				}))
				r.behind(func() { r.within(time.Millisecond, "/") }, "GET", 200)
				equal(t, "runs", r.runs.Load(), 2)
			})
		})
	}
}

func TestFailedHEADDoesNotStampede(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(slowly(answers(500)))
		r.behind(func() { r.do("HEAD", "/") }, "GET", 500)
		equal(t, "runs", r.runs.Load(), 1)
		start := time.Now()
		r.behind(func() { r.do("HEAD", "/") }, "HEAD", 500)
		equal(t, "seconds for a burst of HEADs", time.Since(start)/time.Second, 1)
	})
}

func TestUnaskedPartialAnswersDoNotQueue(t *testing.T) {
	for _, status := range []int{http.StatusPartialContent, http.StatusPreconditionFailed} {
		onEachTier(t, func(t *testing.T, build build) {
			r, start := build(slowly(answers(status))), time.Now()
			r.behind(func() { r.do("GET", "/") }, "GET", status)
			equal(t, fmt.Sprint("seconds for a burst of ", status), time.Since(start)/time.Second, 2)
		})
	}
}

func TestLargeErrorPageLeavesTheStaleEntry(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(thenDoes(says(500, strings.Repeat("x", 100))),
			routecache.TTL(time.Second), routecache.StaleIfError(time.Hour), routecache.MaxBodySize(50))
		r.want("MISS", "/")
		time.Sleep(time.Second)
		for range 2 {
			equal(t, "the body", r.want("STALE", "/").Body.String(), "first")
		}
	})
}

func TestWaiterPastItsDeadlineGetsTheStaleEntry(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(thenDoes(slowly(answers(200))), routecache.TTL(time.Second), routecache.StaleIfError(time.Hour))
		r.want("MISS", "/")
		time.Sleep(time.Second)
		var wg sync.WaitGroup
		wg.Go(func() { r.do("GET", "/") })
		synctest.Wait()
		equal(t, "the body", r.within(time.Millisecond, "/").Body.String(), "first")
		wg.Wait()
	})
}

func TestFailureFromBeforeAnInvalidationOfItsTagIsNotShared(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		handlers := make(chan http.HandlerFunc, 2)
		handlers <- slowly(answers(500, "Cache-Tag: t"))
		handlers <- answers(200, "Cache-Tag: t")
		r := build(func(w http.ResponseWriter, r *http.Request) { (<-handlers)(w, r) })
		var wg sync.WaitGroup
		wg.Go(func() { r.do("GET", "/") })
		synctest.Wait()
		equal(t, "InvalidateTags", r.engine.InvalidateTags(t.Context(), "t"), nil)
		equal(t, "the status", r.do("GET", "/").Code, 200)
		wg.Wait()
	})
}

func TestTaggedFailureIsShared(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(slowly(answers(500, "Cache-Tag: t")))
		r.behind(func() { r.do("GET", "/") }, "GET", 500)
		equal(t, "runs", r.runs.Load(), 1)
	})
}
