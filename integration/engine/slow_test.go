package engine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// distant is a shared store that acts at once and answers after a delay.
type distant struct {
	routecache.Store
	delay func(key string) time.Duration
}

func newDistant(delay func(key string) time.Duration) distant {
	return distant{memorystore.New(memorystore.MaxBytes(4 << 20)), delay}
}

func always(d time.Duration) func(string) time.Duration {
	return func(string) time.Duration { return d }
}

func (s distant) Get(ctx context.Context, keys []string) ([][]byte, error) {
	defer time.Sleep(s.delay(keys[0]))
	return s.Store.Get(ctx, keys)
}

func (s distant) Set(ctx context.Context, items []routecache.Item) error {
	defer time.Sleep(s.delay(items[0].Key))
	return s.Store.Set(ctx, items)
}

func (s distant) CompareAndSwap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	defer time.Sleep(s.delay(item.Key))
	return s.Store.CompareAndSwap(ctx, old, item)
}

// outwait lets the calls end that the engine has given up on.
func (r *rig) outwait() {
	equal(r.t, "the error of Close", r.engine.Close(), nil)
	time.Sleep(time.Minute)
}

func TestSlowStoreLeavesTheHandlerItsDeadline(t *testing.T) {
	for _, c := range []struct{ delay, deadline time.Duration }{
		{90 * time.Millisecond, 300 * time.Millisecond},
		{20 * time.Millisecond, 60 * time.Millisecond},
		{time.Second, 50 * time.Millisecond},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, newDistant(always(c.delay)), answers(200))
			for i := range 3 {
				w := r.within(c.deadline, fmt.Sprint("/", i))
				equal(t, fmt.Sprint("the answer with ", c), fmt.Sprint(w.Code, w.Header().Get("X-Cache")), "200RETRY")
			}
			r.outwait()
		})
	}
}

func TestWaitingForAnotherNodeIsNotHurried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, h := newDistant(always(time.Millisecond)), slowly(answers(200))
		a, b := newRig(t, store, h), newRig(t, store, h)
		var wg sync.WaitGroup
		wg.Go(func() { a.want("MISS", "/") })
		time.Sleep(20 * time.Millisecond)
		equal(t, "the waiter's outcome", b.within(1200*time.Millisecond, "/").Header().Get("X-Cache"), "HIT")
		wg.Wait()
	})
}

func TestHungStoreCostsOneTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, newDistant(always(time.Second)), answers(404))
		for range 2 { // the second finds the key remembered as uncacheable
			start := time.Now()
			r.do(http.MethodGet, "/")
			equal(t, "the time lost", time.Since(start), 100*time.Millisecond)
		}
		r.outwait()
	})
}

func TestLeaseWhoseReplyCameTooLateIsGivenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var delayed atomic.Bool
		r := newRig(t, newDistant(func(key string) time.Duration {
			if strings.Contains(key, ":l:") && !delayed.Swap(true) {
				return 150 * time.Millisecond
			}
			return 0
		}), answers(200))
		r.want("RETRY", "/")
		time.Sleep(100 * time.Millisecond)
		start := time.Now()
		r.want("MISS", "/")
		equal(t, "the wait", time.Since(start), 0)
	})
}

func TestEpochsOutlastASlowLoader(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		engine, loads := build(nil).engine, 0
		for range 2 {
			got, err := routecache.Fetch(t.Context(), engine, "report", func(context.Context) (int, error) {
				time.Sleep(10 * time.Minute)
				loads++
				return loads, nil
			})
			equal(t, "the result", fmt.Sprint(got, err), "1 <nil>")
		}
	})
}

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

func TestLoaderReadsPastAnL1ThatLags(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, store := t.Context(), newDistant(always(0))
		writer, lagging := newRig(t, store, nil).engine, newRig(t, store, nil, routecache.L1(memorystore.New())).engine
		price := func(ctx context.Context) (int, error) {
			value, _, err := routecache.Get[int](ctx, lagging, "price")
			return value, err
		}
		equal(t, "the writes' error", errors.Join(routecache.Set(ctx, lagging, "price", 20), routecache.Set(ctx, writer, "price", 15)), nil)
		copied, _ := price(ctx)
		equal(t, "the L1's copy", copied, 20)
		built, _ := routecache.Fetch(ctx, lagging, "total", price)
		equal(t, "what a loader builds on", built, 15)
	})
}
