// Package storetest checks that a [routecache.Store] keeps its contract.
//
//	func TestStore(t *testing.T) {
//		storetest.Run(t, func(t *testing.T) routecache.Store { return mystore.New() })
//	}
//
// Run it with -race. Later releases may add checks, but only of what the
// interfaces already promise.
package storetest

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"testing"

	routecache "github.com/routecache/routecache/core"
)

// Factory returns the store for one subtest, and may register its clean-up on
// t. The store need not be empty, since each subtest has keys of its own, but
// it needs room for 32 MiB so that it loses none of them.
type Factory func(t *testing.T) routecache.Store

// Option tells [Run] something about the store.
type Option func(*config)

type config struct{ shared bool }

// Shared says that all stores from the factory hold the same data, as clients
// of one server do. What one writes or publishes is then looked for in another.
func Shared() Option {
	return func(c *config) { c.shared = true }
}

// Run checks the factory's stores, one named subtest after another. Checks of
// an optional interface are skipped when the store does not implement it.
func Run(t *testing.T, factory Factory, opts ...Option) {
	t.Helper()
	var cfg config
	for _, opt := range opts {
		opt(&cfg)
	}
	for _, c := range allChecks() {
		t.Run(c.name, func(t *testing.T) {
			store := factory(t)
			peer := store
			if cfg.shared {
				peer = factory(t)
			}
			switch err := c.run(newSubject(t.Context(), store, peer)); {
			case errors.Is(err, errNotImplemented):
				t.Skip(err)
			case err != nil:
				t.Error(err)
			}
		})
	}
}

// A check returns its verdict, so that it can be tested on broken stores.
type check struct {
	name string
	run  func(*subject) error
}

func allChecks() []check {
	return slices.Concat(readWriteChecks, swapChecks, notifierChecks, localChecks, engineChecks)
}

// subject is the store under test, as two nodes see it.
type subject struct {
	ctx         context.Context
	store, peer routecache.Store
	prefix      string
}

func newSubject(ctx context.Context, store, peer routecache.Store) *subject {
	return &subject{ctx: ctx, store: store, peer: peer, prefix: "storetest:" + rand.Text() + ":"}
}
