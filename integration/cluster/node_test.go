// Package cluster_test holds the promises to account across OS processes. The
// test binary starts itself again as each node.
package cluster_test

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/integration/internal/servers"
	memcachestore "github.com/routecache/routecache/stores/memcache"
	memorystore "github.com/routecache/routecache/stores/memory"
	redisstore "github.com/routecache/routecache/stores/redis"
)

const (
	nodeVariable = "ROUTECACHE_TEST_NODE"
	prefix       = "shop:"
)

func TestMain(m *testing.M) {
	servers.QuietRedisLog()
	if text := os.Getenv(nodeVariable); text != "" {
		var cfg config
		check(json.Unmarshal([]byte(text), &cfg))
		runNode(cfg)
	}
	os.Exit(m.Run())
}

type kind string

const (
	single    kind = "Redis"
	sentinel  kind = "Sentinel"
	sharded   kind = "Cluster"
	ring      kind = "Ring"
	memcached kind = "Memcached"
)

// config is all that a node is told.
type config struct {
	Framework string
	Database  string
	Store     kind
	Addrs     []string
	L1        bool
	TTL, SWR  time.Duration
	Keys      [][]byte
	// Impatient keeps the default store timeout. Tests that break no store
	// raise it, so that a busy machine is not taken for an outage.
	Impatient bool
}

// store leaves each client's timeouts and retries at their defaults.
func (c config) store() routecache.Store {
	switch c.Store {
	case memcached:
		client := memcache.New(c.Addrs...)
		if client.MaxIdleConns = 16; !c.Impatient {
			client.Timeout = time.Minute
		}
		return memcachestore.New(client)
	case sentinel:
		return redisstore.New(redis.NewFailoverClient(&redis.FailoverOptions{MasterName: servers.MasterName, SentinelAddrs: c.Addrs}))
	case sharded:
		return redisstore.New(redis.NewClusterClient(&redis.ClusterOptions{Addrs: c.Addrs}))
	case ring:
		return redisstore.New(redis.NewRing(&redis.RingOptions{Addrs: servers.Shards(c.Addrs), HeartbeatFrequency: 100 * time.Millisecond}))
	}
	return redisstore.New(redis.NewClient(&redis.Options{Addr: c.Addrs[0]}))
}

func (c config) options() []routecache.EngineOption {
	opts := []routecache.EngineOption{
		routecache.KeyPrefix(prefix), routecache.TTL(c.TTL), routecache.StaleWhileRevalidate(c.SWR),
		routecache.Logger(slog.New(slog.NewTextHandler(os.Stderr, nil))),
	}
	if c.L1 {
		opts = append(opts, routecache.L1(memorystore.New()))
	}
	if !c.Impatient {
		opts = append(opts, routecache.StoreTimeout(10*time.Second))
	}
	if len(c.Keys) > 0 {
		opts = append(opts, routecache.StoreEncryption(c.Keys...))
	}
	return opts
}

// invalidation is a call of InvalidateTags or InvalidateRoute.
type invalidation struct{ Tags, Routes []string }

type nodeState struct {
	routecache.Stats
	Goroutines int
}

func runNode(cfg config) {
	engine, err := routecache.New(cfg.store(), cfg.options()...)
	check(err)
	public, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	control, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)

	mux := http.NewServeMux()
	mux.HandleFunc("GET /state", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(nodeState{engine.Stats(), runtime.NumGoroutine()})
	})
	mux.HandleFunc("POST /invalidate", func(w http.ResponseWriter, r *http.Request) {
		var in invalidation
		check(json.NewDecoder(r.Body).Decode(&in))
		invalidate, names := engine.InvalidateRoute, in.Routes
		if len(in.Tags) > 0 {
			invalidate, names = engine.InvalidateTags, in.Tags
		}
		if err := invalidate(r.Context(), names...); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	})
	go func() { check(http.Serve(control, mux)) }()

	fmt.Println(public.Addr(), control.Addr())
	check(frameworks[cfg.Framework](public, engine, cfg.query))
}

// query is the body of every GET handler. It returns the page and its tag.
type query func(path string) (page []byte, tag string)

func (c config) query(path string) ([]byte, string) {
	res, err := client.Get(fmt.Sprintf("%s%s?pid=%d", c.Database, path, os.Getpid()))
	check(err)
	defer res.Body.Close()
	page, err := io.ReadAll(res.Body)
	check(err)
	return page, tagOf(path)
}

func tagOf(path string) string { return "row" + path }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
