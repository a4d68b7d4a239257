package routecache_test

import (
	"context"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/internal/steptest"
	"github.com/routecache/routecache/core/internal/task"
)

// advising is a store whose reads take a while.
type advising struct {
	routecache.Store
	timings routecache.Timings
	latency time.Duration
	polls   atomic.Int32
}

func (s *advising) Timings() routecache.Timings { return s.timings }

func (s *advising) Get(ctx context.Context, keys []string) ([][]byte, error) {
	if strings.Contains(keys[0], ":l:") {
		s.polls.Add(1)
	}
	if task.Await(context.Background(), ctx.Done(), s.latency) {
		return nil, ctx.Err()
	}
	return s.Store.Get(ctx, keys)
}

func engineOn(t *testing.T, store routecache.Store, opts ...routecache.EngineOption) *routecache.Engine {
	e, err := routecache.New(store, append(opts, routecache.Logger(slog.New(slog.DiscardHandler)))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { e.Close() })
	return e
}

func TestStoreSuggestsItsTimeout(t *testing.T) {
	for name, tc := range map[string]struct {
		suggested time.Duration
		opts      []routecache.EngineOption
		answers   bool
	}{
		"none":         {0, nil, false},
		"negative":     {-1, nil, false},
		"suggested":    {time.Second, nil, true},
		"user's first": {time.Second, []routecache.EngineOption{routecache.StoreTimeout(100 * time.Millisecond)}, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			store := &advising{Store: steptest.NewStore(), timings: routecache.Timings{Timeout: tc.suggested}, latency: 500 * time.Millisecond}
			if _, _, err := routecache.Get[int](t.Context(), engineOn(t, store, tc.opts...), "k"); (err == nil) != tc.answers {
				t.Errorf("%s: got %v", name, err)
			}
		})
	}
}

func TestStoreSuggestsHowOftenToPoll(t *testing.T) {
	// A node waits for a second, on a fake clock. Its first read finds the lease taken.
	for poll, want := range map[time.Duration]int32{0: 20, 50 * time.Millisecond: 11, time.Hour: 6} {
		synctest.Test(t, func(t *testing.T) {
			store := &advising{Store: steptest.NewStore(), timings: routecache.Timings{Poll: poll}}
			leader, waiter := engineOn(t, store.Store), engineOn(t, store)
			go routecache.Fetch(t.Context(), leader, "k", func(context.Context) (int, error) { //nolint:errcheck // the waiter gets its result
				time.Sleep(1010 * time.Millisecond)
				return 1, nil
			})
			synctest.Wait()
			value, err := routecache.Fetch(t.Context(), waiter, "k", func(context.Context) (int, error) { return 2, nil })
			if got := store.polls.Load(); value != 1 || err != nil || got < want-2 || got > want+2 {
				t.Errorf("with Poll %v: got %d, %v after %d reads of the lease, want about %d", poll, value, err, got, want)
			}
		})
	}
}
