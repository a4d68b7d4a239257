package guard

import (
	"context"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A call that must first connect needs several turns of the scheduler, and in a burst
// each turn can take longer than the timeout.
func TestBusyProcessDoesNotBlameTheStore(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	g := New(Config{Timeout: 4 * time.Millisecond, Log: slog.New(slog.DiscardHandler)})
	defer g.Close()

	var done atomic.Bool
	var busy sync.WaitGroup
	err := g.Do(func(context.Context) error {
		for range 4 {
			busy.Go(func() {
				for !done.Load() {
					continue
				}
			})
		}
		for range 10 {
			runtime.Gosched()
		}
		return nil
	})
	done.Store(true)
	busy.Wait()
	if err != nil {
		t.Error(err)
	}
}
