// Package adaptertest checks that an adapter keeps the engine's promises, over real
// sockets and with handlers in its framework's own idiom.
//
//	func TestAdapter(t *testing.T) {
//		adaptertest.Run(t, adaptertest.Adapter{
//			Serve: serve, // builds an App in the framework
//			Lacks: []adaptertest.Feature{adaptertest.HTTP2},
//		})
//	}
//
// Run it with -race. Later releases may add checks, but only of what the interfaces
// already promise; one that needs more of a [Context] is skipped without it.
package adaptertest

import (
	"net"
	"slices"
	"sync"
	"testing"

	routecache "github.com/routecache/routecache/core"
)

// Adapter binds an adapter and its framework to the suite.
type Adapter struct {
	// Serve builds app and starts to serve it on l, which may be a TLS listener. It
	// returns at once, with a function that stops the server. It is called many times,
	// also concurrently. The app needs no middleware but its own, not even for recovery.
	Serve func(app App, l net.Listener) (stop func())
	// Lacks lists what the framework or the adapter cannot do. The checks that need it
	// are skipped.
	Lacks []Feature

	_ struct{}
}

// Feature is something that not every framework or adapter can do.
type Feature string

// The features that an [Adapter] may lack.
const (
	// HTTP2 is served on a TLS listener that offers it.
	HTTP2 Feature = "HTTP/2"
	// EarlyHints needs a [Hinter].
	EarlyHints Feature = "103 Early Hints"
	// Trailers needs a [TrailerSetter].
	Trailers Feature = "trailers"
	// Upgrades needs an [Upgrader].
	Upgrades Feature = "upgrades"
	// Disconnects is that [Context.Context] ends when the client has gone.
	Disconnects Feature = "seeing a client disconnect"
	// Aborts is that the server survives a panic with http.ErrAbortHandler, and cuts
	// the response short.
	Aborts Feature = "aborting a response"
	// StoredStreams is that a short body sent by [Context.Stream] is stored.
	StoredStreams Feature = "storing a finite stream"
	// Refreshes is that the adapter's Detach does not return nil.
	Refreshes Feature = "background refresh"
	// BodyPeeking is that the adapter implements [routecache.BodyPeeker].
	BodyPeeking Feature = "peeking at a request's body"
)

// Option changes what [Run] runs the adapter on.
type Option func(*config)

type config struct {
	store func(*testing.T) routecache.Store
	l1    bool
}

// Store has each engine use a store from factory, in place of a memory store. The store
// need not be empty, since each engine has a key prefix of its own.
func Store(factory func(t *testing.T) routecache.Store) Option {
	return func(c *config) { c.store = factory }
}

// L1 gives each engine a memory store as its [routecache.L1].
func L1() Option {
	return func(c *config) { c.l1 = true }
}

// sideBySide is how many checks run at once. Most only wait, so the limit of
// t.Parallel, one for each processor, would be too low.
const sideBySide = 12

// Run checks the adapter in named subtests, several at a time, and returns when all
// have ended. One of them measures the heap, so do not run it beside other tests.
func Run(t *testing.T, adapter Adapter, opts ...Option) {
	t.Helper()
	if adapter.Serve == nil {
		t.Fatal("adaptertest: Adapter.Serve is nil")
	}
	var cfg config
	for _, opt := range opts {
		opt(&cfg)
	}
	var running sync.WaitGroup
	slots := make(chan struct{}, sideBySide)
	for _, c := range allChecks() {
		run := func() { t.Run(c.name, func(t *testing.T) { c.run(newSubject(t, t, adapter, cfg)) }) }
		if c.name == downloadCheck {
			running.Wait()
			run()
			continue
		}
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			run()
		})
	}
	running.Wait()
}

type check struct {
	name string
	run  func(*subject)
}

func allChecks() []check {
	return slices.Concat(streamChecks(), outageChecks, promiseChecks, staleChecks, replayChecks, defaultChecks, invalidationChecks, routingChecks,
		coalescingChecks, varyChecks, conditionalChecks, postChecks, limitChecks, personalChecks, formChecks, refreshChecks, failureChecks,
		comparisonChecks, originChecks, cdnChecks, markChecks)
}
