package stores_test

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/integration/internal/servers"
	redisstore "github.com/routecache/routecache/stores/redis"
)

// The client has no timeout of its own, so a call that the engine did not leave would never return.
func TestCallersLeaveAFrozenRedis(t *testing.T) {
	t.Parallel()
	read := func(ctx context.Context, e *routecache.Engine) error {
		_, _, err := routecache.Get[int](ctx, e, "k")
		return err
	}
	write := func(ctx context.Context, e *routecache.Engine) error { return e.InvalidateAll(ctx) }
	for name, c := range map[string]struct {
		call    func(context.Context, *routecache.Engine) error
		timeout time.Duration
		hangsUp bool
	}{
		"a read times out":  {read, 100 * time.Millisecond, false},
		"a write times out": {write, 100 * time.Millisecond, false},
		"a reader hangs up": {read, time.Hour, true},
	} {
		t.Run(name, func(t *testing.T) {
			server := servers.Redis(t)
			store := redisstore.New(connect(t, &redis.Options{Addr: server.Addr, ReadTimeout: -1}))
			e, err := routecache.New(store, routecache.StoreTimeout(c.timeout), routecache.Logger(slog.New(slog.DiscardHandler)))
			if err != nil {
				t.Fatal(err)
			}
			defer e.Close()
			works := func() error { return errors.Join(read(t.Context(), e), write(t.Context(), e)) }
			servers.Eventually(t, "the store answers", works)

			server.Freeze()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			if c.hangsUp {
				time.AfterFunc(50*time.Millisecond, cancel)
			}
			left := make(chan error, 1)
			go func() {
				err := c.call(ctx, e)
				for err == nil { // the server may take a moment to stop
					err = c.call(ctx, e)
				}
				left <- err
			}()
			select {
			case err := <-left:
				if errors.Is(err, context.Canceled) != c.hangsUp {
					t.Errorf("got %v", err)
				}
			case <-time.After(30 * time.Second):
				t.Error("the caller is still waiting")
			}

			server.Thaw()
			servers.Eventually(t, "the store answers again", works)
		})
	}
}
