// Package redisstore keeps routecache's data in Redis: one server, Sentinel,
// Cluster or a Ring.
//
//	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
//	defer client.Close()
//	engine, err := routecache.New(redisstore.New(client))
package redisstore

import (
	"fmt"
	"math"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
)

// Store is a [routecache.Store] and [routecache.Notifier] on Redis.
type Store struct {
	client redis.UniversalClient
	ring   ring
	// readCommand reads one key, when perKey rules out MGET.
	readCommand string
	perKey      atomic.Bool

	config
}

type config struct {
	maxValueSize int
	noPubSub     bool
}

var (
	_ routecache.Store    = (*Store)(nil)
	_ routecache.Notifier = (*Store)(nil)
)

// Option configures a [Store].
type Option func(*config)

// WithoutPubSub is for a proxy or a user that may not publish or subscribe.
// Every promise still holds; other nodes learn of changes by asking.
func WithoutPubSub() Option {
	return func(c *config) { c.noPubSub = true }
}

// MaxValueSize refuses values over n bytes with [routecache.ErrTooLarge],
// without sending them. The default is Redis's own, 512 MiB. It panics unless
// n is positive.
func MaxValueSize(n int64) Option {
	if n <= 0 {
		panic(fmt.Sprintf("redisstore: MaxValueSize(%d) must be positive", n))
	}
	return func(c *config) { c.maxValueSize = int(min(n, math.MaxInt)) }
}

// New returns a store on client, which it never closes or reconfigures. It
// does no I/O, and panics if client is nil.
//
// Reads go to masters and past the client-side cache, whatever the client's
// options. A Ring must keep the shards that it was made with, and is not used
// while one of them is down. A wrapper around a Ring must embed it.
func New(client redis.UniversalClient, opts ...Option) *Store {
	if client == nil {
		panic("redisstore: New needs a client")
	}
	s := &Store{client: client, ring: findRing(client), readCommand: "get", config: config{maxValueSize: 512 << 20}}
	// GETEX without arguments only reads, but clients route it as a write.
	const readFromMaster = "getex"
	s.perKey.Store(true)
	switch client := client.(type) {
	case *redis.Client:
		s.perKey.Store(false)
	case *redis.Ring:
	case *redis.ClusterClient:
		if client.Options().ReadOnly {
			s.readCommand = readFromMaster
		}
	default:
		s.readCommand = readFromMaster
	}
	for _, opt := range opts {
		opt(&s.config)
	}
	return s
}

func wrap(operation string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("redisstore: %s: %w", operation, err)
}
