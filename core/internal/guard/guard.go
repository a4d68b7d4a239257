// Package guard stands between the engine and a store on the network. It
// enforces a timeout whatever the store's client does, bounds the goroutines
// that a hung store can hold, stops calling a store that keeps failing, and
// merges concurrent reads.
package guard

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/histogram"
	"github.com/routecache/routecache/core/internal/task"
)

const (
	maxWrites     = 32  // calls to Do in progress
	maxAbandoned  = 128 // calls that timed out and have not returned
	tripAfter     = 3   // failures in a row
	probeInterval = 200 * time.Millisecond
	maxProbes     = 8
	// patience, times the timeout, bounds a call's wait for its turn, and how
	// far a starved process stretches the timeout.
	patience = 10
)

// The failures that the guard itself reports.
var (
	ErrTimeout     = errors.New("the store did not answer in time")
	ErrUnavailable = errors.New("the store is unavailable")
)

// Config describes the store.
type Config struct {
	Get      func(ctx context.Context, keys []string) ([][]byte, error)
	ProbeKey string
	Harmless error // an error that says nothing about the store's health
	Timeout  time.Duration
	Log      *slog.Logger
}

// Guard is safe for concurrent use.
type Guard struct {
	Config
	Latency histogram.Histogram
	Errors  atomic.Uint64

	tasks     *task.Group
	writes    chan struct{}
	abandoned atomic.Int32
	resting   atomic.Int32
	failures  atomic.Int32
	open      atomic.Bool
	stalled   atomic.Pointer[time.Time] // when the process last stood still for a whole timeout
	reads     reads
}

// New returns a guard with its breaker closed.
func New(c Config) *Guard {
	g := &Guard{Config: c, tasks: task.NewGroup(), writes: make(chan struct{}, maxWrites)}
	g.reads.idle = make(chan *batch)
	return g
}

// Close stops the guard's goroutines, except those that the store's client holds
// past their timeout. Calls still work afterwards.
func (g *Guard) Close() { g.tasks.Close() }

// Open reports whether the breaker is refusing calls.
func (g *Guard) Open() bool { return g.open.Load() }

func (g *Guard) refusing() bool { return g.open.Load() || g.abandoned.Load() >= maxAbandoned }

// Do runs one call to the store. After an error, call may still be running.
func (g *Guard) Do(call func(context.Context) error) error {
	if g.refusing() {
		return ErrUnavailable
	}
	select {
	case g.writes <- struct{}{}:
	default:
		select {
		case g.writes <- struct{}{}:
		case <-time.After(patience * g.Timeout):
			return ErrTimeout
		}
	}
	defer func() { <-g.writes }()
	if g.refusing() {
		return ErrUnavailable
	}
	c := &write{call, make(chan error, 1)}
	go func() {
		w := &watch{g: g}
		defer w.stop()
		w.run(c)
	}()
	return <-c.result
}

type write struct {
	do     func(context.Context) error
	result chan error
}

func (w *write) run(ctx context.Context) error { return w.do(ctx) }
func (w *write) settle(err error)              { w.result <- err }

func (g *Guard) record(err error, took time.Duration) {
	g.Latency.Add(took)
	if err == nil || errors.Is(err, g.Harmless) {
		if g.failures.Load() != 0 {
			g.failures.Store(0)
		}
		return
	}
	g.Errors.Add(1)
	g.Log.Debug("routecache: store call failed", "error", err)
	if g.failures.Add(1) >= tripAfter && g.open.CompareAndSwap(false, true) {
		g.Log.Warn("routecache: store unavailable, serving without it", "error", err)
		g.tasks.Go(g.probe)
	}
}

// probe closes the breaker when a read succeeds in time, so that no request pays
// for finding out.
func (g *Guard) probe() {
	healthy, running := make(chan struct{}, maxProbes), make(chan struct{}, maxProbes)
	ticker := time.NewTicker(probeInterval)
	defer ticker.Stop()
	for {
		select {
		case <-g.tasks.Closing():
			return
		case <-healthy:
			g.failures.Store(0)
			g.open.Store(false)
			g.Log.Info("routecache: store available again")
			return
		case <-ticker.C:
		}
		if len(running) == maxProbes {
			continue
		}
		running <- struct{}{}
		go func() {
			defer func() { <-running }()
			ctx, cancel := context.WithTimeout(context.Background(), g.Timeout)
			defer cancel()
			err := safely(ctx, func(ctx context.Context) error {
				_, err := g.Get(ctx, []string{g.ProbeKey})
				return err
			})
			if err == nil && ctx.Err() == nil {
				healthy <- struct{}{}
			}
		}()
	}
}
