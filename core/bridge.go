package routecache

import (
	"unsafe"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/httpcache"
)

// The layers cannot import this package, and users must find the types that they work with
// declared here. This file joins the two. Request has a twin in a layer that is laid out
// alike, so that converting it costs a hit nothing. bridge_test.go holds the pair together.

func twin[To, From any](p *From) *To { return (*To)(unsafe.Pointer(p)) }

type requestFunc[T any] = func(*httpcache.Request) T

// forLayer returns a function given to an option as the HTTP layer wants it.
func forLayer[T any](f func(*Request) T) requestFunc[T] {
	return func(r *httpcache.Request) T { return f(twin[Request](r)) }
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
