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
	"time"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/batch"
)

// Store is a [routecache.Store] on Redis, with the extras [routecache.Notifier],
// [routecache.TimelineReporter], [batch.Store] and [batch.Sharded].
type Store struct {
	client redis.UniversalClient
	// At most one of these three is set.
	single  bool
	ring    ring
	cluster cluster

	useMGET     bool
	readCommand string                    // reads one key, where MGET will not do
	crossSlot   atomic.Bool               // the one address is the front of a cluster
	noStruct    atomic.Bool               // the server's Lua cannot run the script for batches
	hungUpAt    atomic.Pointer[time.Time] // when a proxy last refused to publish
	timeline    timeline
	prober      prober
	large       largeKeys

	config
}

type config struct {
	maxValueSize int
	noPubSub     bool
	noTimeline   bool
}

var (
	_ routecache.Store            = (*Store)(nil)
	_ routecache.Notifier         = (*Store)(nil)
	_ routecache.TimelineReporter = (*Store)(nil)
	_ batch.Store                 = (*Store)(nil)
	_ batch.Sharded               = (*Store)(nil)
)

// Option configures a [Store].
type Option func(*config)

// WithoutPubSub is for a proxy or a user that may not publish or subscribe.
// Every promise still holds; other nodes learn of changes by asking.
func WithoutPubSub() Option {
	return func(c *config) { c.noPubSub = true }
}

// WithoutRollbackCheck keeps what is cached when a server restarts from a snapshot or a
// replica takes over. Entries whose invalidation was lost are then served again. By default
// the store notices either event, and the engine treats it as a flush.
func WithoutRollbackCheck() Option {
	return func(c *config) { c.noTimeline = true }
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
// Reads bypass the client-side cache, and in a Cluster they go to masters whatever the
// client's options. A Sentinel client must not be ReplicaOnly, which is also what
// [redis.NewUniversalClient] makes of MasterName with ReadOnly. It would send every command
// to a replica, which lags and refuses writes; the engine logs that refusal.
//
// A Ring must keep the shards that it was made with, and is not used while one of them is
// down. A wrapper around a client must embed it.
func New(client redis.UniversalClient, opts ...Option) *Store {
	if client == nil {
		panic("redisstore: New needs a client")
	}
	s := &Store{
		client: client, single: find[single](client) != nil, ring: find[ring](client), cluster: find[cluster](client),
		readCommand: "get", config: config{maxValueSize: 512 << 20},
	}
	// GETEX without arguments only reads, but clients route it as a write.
	const readFromMaster = "getex"
	switch client := client.(type) {
	case *redis.Client:
		s.useMGET = !hasClientSideCache(client.Options()) // which never answers a pipeline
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
	s.timeline.init(s)
	return s
}

func wrap(operation string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("redisstore: %s: %w", operation, err)
}

// hasPrefix reports whether err is an error reply that begins with prefix. go-redis would
// allocate even for a nil err.
func hasPrefix(err error, prefix string) bool { return err != nil && redis.HasErrorPrefix(err, prefix) }
