package routecache

import (
	"time"
	"unsafe"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/httpcache"
)

// The layers cannot import this package, and users must find the types that they work with
// declared here. This file joins the two. Some types have a twin in a layer that is laid out
// alike, so that converting them costs a hit nothing. bridge_test.go holds each pair together.

func twin[To, From any](p *From) *To { return (*To)(unsafe.Pointer(p)) }

type requestFunc[T any] = func(*httpcache.Request) T

// forLayer returns a function given to an option as the HTTP layer wants it.
func forLayer[T any](f func(*Request) T) requestFunc[T] {
	return func(r *httpcache.Request) T { return f(twin[Request](r)) }
}

// localStore is a [LocalStore] as the tiers want it.
type localStore struct{ LocalStore }

func (s localStore) Get(key string) *tier.Entry { return twin[tier.Entry](s.GetEntry(key)) }
func (s localStore) Delete(key string)          { s.DeleteEntry(key) }

func (s localStore) Set(key string, en *tier.Entry, ttl time.Duration) error {
	return s.SetEntry(key, twin[Entry](en), ttl)
}

// clusterStore is a [Store] as the guard wants it.
func clusterStore(store Store) *guard.Store {
	s := &guard.Store{Get: store.Get, Set: store.Set, Swap: store.CompareAndSwap, TooLarge: ErrTooLarge}
	if n, ok := store.(Notifier); ok {
		s.Publish, s.Subscribe = n.Publish, n.Subscribe
	}
	if b, ok := store.(batch.Store); ok && b.CanBatch(store) {
		s.Batch = b.Batch
	} else if b, ok := store.(batch.Sharded); ok && b.CanScatter(store) {
		s.Batch, s.Sharded = b.Scatter, true
	}
	if t, ok := store.(TimelineReporter); ok {
		s.Timeline = t.Timeline
	}
	return s
}
