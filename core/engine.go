package routecache

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/cdn"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/httpcache"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/values"
	"github.com/routecache/routecache/core/internal/wire"
)

// Engine is a cache. One engine serves any number of routers and values, and is
// safe for concurrent use.
type Engine struct {
	_ [0]func() // not comparable

	defaults  *config
	cache     *cache.Cache
	auditor   *audit.Auditor
	responses *httpcache.Cache
	values    *values.Cache
	usage     UsageReporter
	local     *LocalState
	node      *cluster.Node // nil if the store is in memory
	purger    *cdn.Purger   // nil without OnInvalidate
	warned    sync.Once

	name      string // see Stats.Node
	marking   sync.Once
	tables    sync.Map // by a source's name, its Tables
	reporters sync.Map // by a pointer to a function of Source.Report, its source's name
}

// New returns an engine on store, or an error that names each senseless or
// contradictory option. It does not wait for the store, and never closes it.
func New(store Store, opts ...EngineOption) (*Engine, error) {
	base := builtIn
	base.log = slog.Default()
	c, err := with(&base, opts)
	if store == nil {
		err = errors.Join(errors.New("the store is nil"), err)
	}
	if len(c.purges) > 1 {
		err = errors.Join(err, errors.New("OnInvalidate: it is given twice"))
	}
	codec, keyErr := wire.NewCodec(c.compress, c.keys)
	if err := errors.Join(err, keyErr, httpcache.CheckTags("Tags", c.Tags)); err != nil {
		return nil, fmt.Errorf("routecache: %w", err)
	}

	e := &Engine{defaults: c}
	t := e.newTier(store, codec)
	e.cache = cache.New(t, e.local.flights, scope.Space(c.prefix), c.log)
	e.auditor = audit.New(c.log, e.cache.StoreIsUp)
	e.cache.ConnectionKey = http.LocalAddrContextKey
	e.responses, e.values = httpcache.New(e.cache, e.auditor, c.buildID(store)), values.New(e.cache, e.auditor)
	if len(c.purges) > 0 {
		e.purger = cdn.NewPurger(c.purges[0], e.cache.Space, c.log, func() bool { return t.Health().PendingInvalidations == 0 })
		e.cache.Listener = e.purger.Purge
	}
	if e.usage, _ = store.(UsageReporter); e.usage == nil && e.node != nil {
		e.usage, _ = c.l1.(UsageReporter)
	}
	e.startStats()
	return e, nil
}

// newTier is the one place that asks what kind of store the engine has. It sets local and node.
func (e *Engine) newTier(store Store, codec *wire.Codec) tier.Tier {
	c, timings := e.defaults, timingsOf(store)
	if local, ok := store.(LocalStore); ok {
		e.local = local.State()
		return tier.Memory(local, e.local.epochs, c.prefix)
	}
	join := func() *cluster.Node {
		e.node = cluster.New(cluster.Config{
			Store: clusterStore(store), Prefix: c.prefix, Timeout: cmp.Or(c.timeout, timings.Timeout), Poll: timings.Poll,
			Codec: codec, Ledger: e.local.epochs.Ledger, Drops: &e.local.drops, Log: c.log,
		})
		return e.node
	}
	if c.l1 != nil {
		e.local = c.l1.State()
		return tier.L1(join(), c.l1, e.local.epochs)
	}
	e.local = NewLocalState(256 << 10)
	return tier.Shared(join())
}

// WarnIfNotShared is for an adapter that knows that other processes serve the same app. If the
// store is in memory, it logs a warning that names cause, once for the engine.
func (e *Engine) WarnIfNotShared(cause string) {
	if !e.cache.Health().Shared {
		e.warned.Do(func() {
			e.cache.Log.Warn("routecache: several processes each have a memory store, so a write invalidates only one of them "+
				"and the others serve old responses; use stores/file or another shared store", "cause", cause)
		})
	}
}

// Close waits for background refreshes and checks, and stops the engine's goroutines. It
// returns an error if some invalidation never reached the store or [OnInvalidate]. Afterwards requests
// and loads go uncached, and an invalidation is tried once. Close may be called again.
func (e *Engine) Close() error {
	e.auditor.Close() // first, since its checks use the cache
	err := cache.StoreError(e.cache.Close())
	if e.purger != nil {
		err = errors.Join(err, e.purger.Close())
	}
	return err
}
