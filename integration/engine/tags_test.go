package engine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
)

func TestLoadersErrorIsDroppedWithItsTags(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		engine := build(nil).engine
		var wg sync.WaitGroup
		wg.Go(func() {
			_, _ = routecache.Fetch(t.Context(), engine, "k", func(ctx context.Context) (int, error) {
				time.Sleep(500 * time.Millisecond)
				return 0, errors.Join(errors.New("not there yet"), routecache.AddTags(ctx, "product:1"))
			})
		})
		synctest.Wait()
		equal(t, "the invalidation's error", engine.InvalidateTags(t.Context(), "product:1"), nil)
		got, err := routecache.Fetch(t.Context(), engine, "k", func(context.Context) (int, error) { return 1, nil })
		equal(t, "a later caller's result", fmt.Sprint(got, err), "1 <nil>")
		wg.Wait()
	})
}

func TestFailingLoadersTagsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRelease(t, "", nil, nil)
		_, err := routecache.Fetch(t.Context(), r.engine, "k", func(ctx context.Context) (int, error) {
			for i := range 2000 {
				equal(t, "the error of AddTags", routecache.AddTags(ctx, fmt.Sprint(i)), nil)
			}
			return 0, errors.New("failed")
		})
		equal(t, "the error of Close", r.engine.Close(), nil)
		if written := len(r.store.written); err == nil || written > 10 {
			t.Errorf("got %v, with %d keys written", err, written)
		}
	})
}

func TestBurstCoalescesOnceA404sTagIsInvalidated(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		h := answers(404, "Cache-Tag: product:1")
		r := build(func(w http.ResponseWriter, req *http.Request) { h(w, req) })
		r.want("MISS", "/")
		synctest.Wait()
		h = slowly(answers(200))
		equal(t, "the invalidation's error", r.engine.InvalidateTags(t.Context(), "product:1"), nil)
		r.behind(func() { r.want("MISS", "/") }, http.MethodGet, 200)
		equal(t, "runs", r.runs.Load(), 2)
	})
}
