// Package cache gets or fills one key. It decides whether an entry is fresh enough, makes
// the callers of one key wait for one run, and refreshes stale entries. It knows nothing of
// HTTP or codecs, and does not know which [tier.Tier] it has.
//
// Start reading at [Cache.Get], and go on to [Fill].
package cache

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/task"
)

// Limits past which nothing is stored.
const (
	MaxKeySize = 16 << 10
	MaxTags    = 1024
)

// Entry is a stored response or value.
type Entry = tier.Entry

// Cache is safe for concurrent use.
type Cache struct {
	Space scope.Space
	// Prefix is what every key must start with.
	Prefix string
	Log    *slog.Logger
	// Listener may be set before the cache is used.
	Listener Listener
	// ConnectionKey may be set likewise. It finds an address in a request's context that is its connection's own.
	ConnectionKey any

	tier    tier.Tier
	flights *Flights
	pauses  pauses
	tagIDs  memo.Numbers // which take longer to derive than to look up
	sources sources
	linked  linkedContexts

	tasks     *task.Group
	refreshes atomic.Int32 // in progress

	Stats stats.Engine
}

// New returns a cache on t, which it closes. Caches that share their entries in memory must
// share flights too.
func New(t tier.Tier, flights *Flights, space scope.Space, log *slog.Logger) *Cache {
	flights.made.Do(func() { flights.byKey = map[string]*flight{} })
	return &Cache{
		Space: space, Prefix: t.Prefix(), Log: log, tier: t, flights: flights, tagIDs: memo.NewNumbers(1 << 10),
		pauses: pauses{table: memo.New[pause](1 << 14)},
		tasks:  task.NewGroup(), Stats: stats.Engine{Since: time.Now(), Drops: new(stats.Drops)},
	}
}

// Peek returns the entry under key, perhaps stale, if this process has it in memory. It is
// the short cut for a hit: it neither allocates nor keeps key.
func (c *Cache) Peek(key string, now int64) *Entry { return c.tier.Peek(key, now) }

// Health is the state of the store.
func (c *Cache) Health() tier.Health { return c.tier.Health() }

// StoreIsUp reports whether the store is being called, and has heard of every invalidation.
func (c *Cache) StoreIsUp() bool {
	h := c.Health()
	return !h.BreakerOpen && h.PendingInvalidations == 0
}

// Closed reports whether Close has been called.
func (c *Cache) Closed() bool { return c.tasks.Context().Err() != nil }

// Close waits for background refreshes, and closes the tier.
func (c *Cache) Close() (err error) {
	c.sources.mu.RLock()
	closers := c.sources.closers
	c.sources.mu.RUnlock()
	for _, finish := range closers {
		err = errors.Join(err, finish())
	}
	c.tasks.Close()
	return errors.Join(err, c.tier.Close())
}

// StoreError returns a store's error, which may be nil, as users get it.
func StoreError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("routecache: %w", err)
}
