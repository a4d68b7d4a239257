// Package guard stands between the engine and a store on the network. It
// enforces a timeout whatever the store's client does, bounds the goroutines
// that a hung store can hold, stops calling a store that keeps failing, and
// lets concurrent callers share calls of bounded size. It performs a list of steps
// as one command if the store can batch, and otherwise by its other methods.
package guard

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/task"
)

const (
	// These are how many calls of each kind may be in progress.
	readLanes, batchLanes, writeLanes = 3, 4, 32

	maxAbandoned  = 128 // calls that timed out and have not returned
	tripAfter     = 3   // failures in a row
	probeInterval = 200 * time.Millisecond
	maxProbes     = 8
	// writeErrorPause is how long writes must go without an error before the next is logged.
	writeErrorPause = time.Minute
	// patience, times the timeout, bounds a call's wait for its turn, and how
	// far a starved process stretches the timeout.
	patience = 10
)

// The failures that the guard itself reports.
var (
	ErrTimeout     = errors.New("the store did not answer in time")
	ErrUnavailable = errors.New("the store is unavailable")
)

// Item is one write.
type Item struct {
	Key   string
	Value []byte
	TTL   time.Duration

	_ struct{}
}

// Store is the shared store. The fields after Swap are nil if it lacks them.
type Store struct {
	Get       func(ctx context.Context, keys []string) ([][]byte, error)
	Set       func(ctx context.Context, items []Item) error
	Swap      func(ctx context.Context, old []byte, item Item) (bool, error)
	Publish   func(ctx context.Context, channel string, message []byte) error
	Subscribe func(ctx context.Context, channel string, receive func([]byte)) error
	Batch     func(ctx context.Context, steps []batch.Step) ([]batch.Result, error)
	Timeline  func() (uint64, error)
	Sharded   bool  // Batch is [batch.Sharded.Scatter]
	TooLarge  error // which says nothing about its health
}

// Config describes the store.
type Config struct {
	Store       *Store
	LargePrefix string // of the keys that may hold large values
	ProbeKey    string
	Timeout     time.Duration
	Log         *slog.Logger
}

// Guard is safe for concurrent use.
type Guard struct {
	Config
	Latency stats.Histogram
	Errors  atomic.Uint64

	reads, batches, writes queue
	sizes                  memo.Numbers // of the large values last read, by key
	bulkSize               atomic.Int64 // what to expect of any other in a bulk read

	tasks     *task.Group
	idle      chan *call // resting workers receive here
	resting   atomic.Int32
	abandoned atomic.Int32
	failures  atomic.Int32
	open      atomic.Bool
	stalled   atomic.Pointer[time.Time] // when the process last stood still for a whole timeout
	refused   atomic.Pointer[time.Time] // when a write last failed, other than by timing out
}

// New returns a guard with its breaker closed.
func New(c Config) *Guard {
	return &Guard{
		Config: c, tasks: task.NewGroup(), idle: make(chan *call), sizes: memo.NewNumbers(1 << 15),
		reads: queue{freeLanes: readLanes, places: map[string]place{}}, batches: queue{freeLanes: batchLanes}, writes: queue{freeLanes: writeLanes},
	}
}

// Close stops the guard's goroutines, except those that the store's client holds
// past their timeout. Calls still work afterwards.
func (g *Guard) Close() { g.tasks.Close() }

// Open reports whether the breaker is refusing calls.
func (g *Guard) Open() bool { return g.open.Load() }

// Reported reports whether the log already says why writes fail.
func (g *Guard) Reported() bool { return g.Open() || recent(g.refused.Load()) }

func recent(t *time.Time) bool { return t != nil && time.Since(*t) < writeErrorPause }

func (g *Guard) refusing() bool { return g.open.Load() || g.abandoned.Load() >= maxAbandoned }

// count notes a call's result for the breaker. A write that is answered with an
// error does not count: a full server, a replica or a user without rights still serves
// reads, and a store that is down fails those too.
func (g *Guard) count(c *call, err error) {
	if c.queue == &g.batches && errors.Is(err, errors.ErrUnsupported) {
		return // the server may not have been asked
	}
	g.Latency.Add(time.Since(c.start))
	if err == nil || errors.Is(err, g.Store.TooLarge) {
		g.failures.Store(0)
		return
	}
	g.Errors.Add(1)
	g.Log.Debug("routecache: store call failed", "error", err)
	if c.queue != &g.reads && !errors.Is(err, ErrTimeout) {
		if now := time.Now(); !recent(g.refused.Swap(&now)) {
			g.Log.Warn("routecache: the store failed a write; what it holds is still served", "error", err)
		}
		return
	}
	if g.failures.Add(1) >= tripAfter && g.open.CompareAndSwap(false, true) {
		g.Log.Warn("routecache: store unavailable, serving without it", "error", err)
		g.tasks.Go(g.probe)
	}
}

// probe closes the breaker when a read succeeds in time, so that no request pays
// for finding out. A slow probe is left to finish, because it may be opening the
// connection that the next one needs.
func (g *Guard) probe() {
	var running atomic.Int32
	var healthy atomic.Bool // if the breaker opens again, that has a probe of its own
	for g.tasks.Sleep(probeInterval) && !healthy.Load() {
		go func() {
			defer running.Add(-1)
			if running.Add(1) <= maxProbes && g.answersInTime() && !healthy.Swap(true) {
				g.failures.Store(0)
				g.open.Store(false)
				g.Log.Info("routecache: store available again")
			}
		}()
	}
}

func (g *Guard) answersInTime() bool {
	ctx, cancel := context.WithTimeout(context.Background(), patience*g.Timeout)
	defer cancel()
	start := time.Now()
	return safely(func() error {
		_, err := g.Store.Get(ctx, []string{g.ProbeKey})
		return err
	}) == nil && time.Since(start) < g.Timeout
}
