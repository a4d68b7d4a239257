// Package guard stands between the engine and a store on the network. It
// enforces a timeout whatever the store's client does, bounds the goroutines
// that a hung store can hold, stops calling a store that keeps failing, and
// merges concurrent reads.
package guard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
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
	result := make(chan error, 1)
	go g.attempt(call, func(err error) { result <- err })
	return <-result
}

// attempt runs call on this goroutine and calls settle once: with its result, or
// from another goroutine if it is overdue.
func (g *Guard) attempt(call func(context.Context) error, settle func(error)) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var settled atomic.Bool
	start := time.Now()
	timer := time.AfterFunc(g.Timeout/2, func() {
		if g.overdue(start, &settled) && settled.CompareAndSwap(false, true) {
			g.abandoned.Add(1)
			cancel()
			g.record(ErrTimeout, time.Since(start))
			settle(ErrTimeout)
		}
	})
	err := safely(ctx, call)
	timer.Stop()
	if !settled.CompareAndSwap(false, true) {
		g.abandoned.Add(-1)
		return
	}
	g.record(err, time.Since(start))
	settle(err)
}

func safely(ctx context.Context, call func(context.Context) error) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("the store panicked: %v", v)
		}
	}()
	return call(ctx)
}

// overdue watches the second half of a call's time, and tells a slow store from a
// process too busy to read its answer. In a burst of many thousand requests, each
// exchange with the store waits behind all of them, and giving up then would stampede
// the database when it matters most. So time in which the scheduler was not prompt does
// not count, until the call has also had turns enough to connect and be answered. And a
// stall longer than the timeout makes all calls patient for a while, since a burst that
// large slows the store too.
func (g *Guard) overdue(start time.Time, settled *atomic.Bool) bool {
	const prompt, turns = 5 * time.Millisecond, 16
	left, due, tick := g.Timeout-g.Timeout/2, start.Add(g.Timeout/2), max(g.Timeout/50, time.Millisecond)
	for step, lateTurns, stalls := time.Duration(0), 0, 0; !settled.Load(); {
		now := time.Now()
		if late := now.Sub(due); late <= prompt {
			left -= step + late
		} else if lateTurns++; late > g.Timeout {
			stalls++
			g.stalled.Store(&now)
		}
		spent := left <= 0 || lateTurns > turns && now.Sub(start) > patience*g.Timeout
		if last := g.stalled.Load(); spent && (last == nil || stalls > turns || now.Sub(*last) > patience*g.Timeout) {
			return true
		}
		if step = tick; left > 0 {
			step = min(left, tick)
		}
		due = now.Add(step)
		time.Sleep(step)
		runtime.Gosched()
	}
	return false
}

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
