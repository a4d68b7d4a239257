package engine

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// lockable goes on serving reads while it refuses writes, as a replica or a full server does.
type lockable struct {
	routecache.Store
	locked atomic.Bool
}

var errReadOnly = errors.New("read only")

func (s *lockable) Set(ctx context.Context, items []routecache.Item) error {
	if s.locked.Load() {
		return errReadOnly
	}
	return s.Store.Set(ctx, items)
}

func (s *lockable) CompareAndSwap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	if s.locked.Load() {
		return false, errReadOnly
	}
	return s.Store.CompareAndSwap(ctx, old, item)
}

// lockedAfterExpiry returns a node that cannot write, and one on the same store that can.
func lockedAfterExpiry(t *testing.T, h http.HandlerFunc) (locked, other *rig) {
	store := &lockable{Store: memorystore.New()}
	locked = newRig(t, store, slowly(h), routecache.TTL(time.Second))
	locked.want("MISS", "/")
	time.Sleep(2 * time.Second)
	store.locked.Store(true)
	return locked, newRig(t, bytesOnly{store.Store}, nil)
}

func TestRequestsCoalesceWhileTheStoreRefusesWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := lockedAfterExpiry(t, answers(200))
		var wg sync.WaitGroup
		for range 10 {
			wg.Go(func() { equal(t, "the status", r.do("GET", "/").Code, 200) })
			synctest.Wait()
		}
		wg.Wait()
		equal(t, "runs", r.runs.Load(), 2)
	})
}

func TestInvalidationsHoldWhileTheStoreRefusesWrites(t *testing.T) {
	for _, status := range []int{200, 500} {
		for _, tag := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				r, other := lockedAfterExpiry(t, answers(status, "Cache-Tag: t"))
				var wg sync.WaitGroup
				wg.Go(func() { r.do("GET", "/") })
				synctest.Wait()
				if tag {
					equal(t, "InvalidateTags", other.engine.InvalidateTags(t.Context(), "t"), nil)
				} else {
					equal(t, "InvalidateRoute", other.engine.InvalidateRoute(t.Context(), "/"), nil)
				}
				r.do("GET", "/")
				wg.Wait()
				equal(t, "runs", r.runs.Load(), 3)
			})
		}
	}
}
