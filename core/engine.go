package routecache

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

// Engine is a cache. One engine serves any number of routers and values, and is
// safe for concurrent use.
type Engine struct {
	defaults *config
	space    scope.Space
	log      *slog.Logger

	local  LocalStore    // the store itself, or the L1, or nil
	node   *cluster.Node // nil unless the store is shared
	state  *LocalState
	prefix string // starts every local key
	usage  UsageReporter

	passes    memo.Table[pass]
	backoffs  memo.Table[backoff]
	varyHints memo.Table[[]string]

	nesting   nesting
	closed    atomic.Bool
	tasks     *task.Group
	refreshes chan struct{} // one slot for each that runs
	confirms  chan *Entry   // L1 entries whose trust is running out

	counters counters
}

// New returns an engine on store, or an error that names each senseless or
// contradictory option. It does not wait for the store, and never closes it.
func New(store Store, opts ...EngineOption) (*Engine, error) {
	c := engineConfig{prefix: "routecache:", log: slog.Default(), timeout: 100 * time.Millisecond, compress: true}
	c.require(store != nil, "the store is nil")
	for _, opt := range opts {
		if c.require(opt != nil, "an option is nil"); opt != nil {
			opt.configure(&c)
		}
	}
	defaults, err := builtIn.with(c.options)
	codec, keyErr := wire.NewCodec(c.compress, c.keys)
	if keyErr != nil {
		keyErr = fmt.Errorf("StoreEncryption: %w", keyErr)
	}
	if err := errors.Join(append(c.errs, err, keyErr, checkTemplates(defaults))...); err != nil {
		return nil, fmt.Errorf("routecache: %w", err)
	}

	e := &Engine{
		defaults:  defaults,
		space:     scope.Space(c.prefix),
		log:       c.log,
		passes:    memo.New[pass](1 << 13),
		backoffs:  memo.New[backoff](1 << 12),
		tasks:     task.NewGroup(),
		refreshes: make(chan struct{}, maxRefreshes),
	}
	e.counters.since = time.Now()
	if local, ok := store.(LocalStore); ok {
		e.local, e.state = local, local.State()
		e.prefix = e.state.namespace(c.prefix)
	} else {
		e.share(store, &c, codec)
	}
	if e.usage, _ = store.(UsageReporter); e.usage == nil {
		e.usage, _ = e.local.(UsageReporter)
	}
	return e, nil
}

// share sets the engine up on a store that other processes use too.
func (e *Engine) share(store Store, c *engineConfig, codec *wire.Codec) {
	if c.l1 == nil {
		e.state = NewLocalState(256 << 10)
	} else {
		// No other engine may take these copies for its own.
		e.local, e.state, e.prefix = c.l1, c.l1.State(), "\xff"+rand.Text()[:8]
		e.confirms = make(chan *Entry, maxConfirms)
	}
	e.varyHints = memo.New[[]string](1 << 14)
	e.node = cluster.New(cluster.Config{
		Store: clusterStore(store), Prefix: c.prefix, Timeout: c.timeout, Codec: codec, Ledger: e.state.ledger, Log: c.log,
	})
	if e.local != nil {
		e.tasks.Go(e.confirmCopies)
	}
}

func clusterStore(store Store) cluster.Store {
	item := func(it cluster.Item) Item { return Item{Key: it.Key, Value: it.Value, TTL: it.TTL} }
	s := cluster.Store{
		Get: store.Get,
		Set: func(ctx context.Context, items []cluster.Item) error {
			converted := slices.Grow([]Item(nil), len(items))
			for _, it := range items {
				converted = append(converted, item(it))
			}
			return store.Set(ctx, converted)
		},
		Swap: func(ctx context.Context, old []byte, it cluster.Item) (bool, error) {
			return store.CompareAndSwap(ctx, old, item(it))
		},
		TooLarge: ErrTooLarge,
	}
	if n, ok := store.(Notifier); ok {
		s.Publish, s.Subscribe = n.Publish, n.Subscribe
	}
	return s
}

// Close waits for background refreshes and stops the engine's goroutines. It
// returns an error if some invalidation never reached the store. Afterwards requests
// and loads go uncached, and an invalidation is tried once. Close may be called again.
func (e *Engine) Close() error {
	e.closed.Store(true)
	e.tasks.Close()
	if e.node == nil {
		return nil
	}
	if err := e.node.Close(); err != nil {
		return fmt.Errorf("routecache: %w", err)
	}
	return nil
}

var (
	origin      = time.Now()
	originNanos = origin.UnixNano()
)

// now reads only the monotonic clock, which costs half as much as time.Now. It
// counts nanoseconds from about the Unix epoch.
func now() int64 { return originNanos + int64(time.Since(origin)) }

// wallOffset is what to add to a reading of now to get Unix nanoseconds.
func wallOffset() int64 {
	t := time.Now()
	return t.UnixNano() - originNanos - int64(t.Sub(origin))
}

func wallTime(t int64) time.Time { return time.Unix(0, t+wallOffset()) }
