package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/examples/internal/cache"
	"github.com/routecache/routecache/examples/internal/catalog"
	"github.com/routecache/routecache/examples/shop/api"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// nodeVariable makes this program a node, and holds its key prefix and store timeout.
const nodeVariable = "FLASHSALE_NODE"

// A node serves three shops on one database, told apart by the Host header.
const (
	uncachedHost = "uncached.test"
	cachedHost   = "cached.test"
	expiringHost = "expiring.test"
)

// heldHeader marks a request that is to wait at the barrier.
const heldHeader = "X-Held"

// runNode prints the node's address and set-up, and serves until its input closes.
func runNode() error {
	signal.Ignore(os.Interrupt) // the parent stops its nodes
	gin.SetMode(gin.ReleaseMode)
	db, err := catalog.Open(context.Background(), os.Getenv("DATABASE_URL"))
	if err != nil {
		return err
	}
	defer db.Close()

	var prefix string
	var timeout time.Duration
	if _, err := fmt.Sscan(os.Getenv(nodeVariable), &prefix, &timeout); err != nil {
		return fmt.Errorf("%s: %w", nodeVariable, err)
	}
	open := func(name string, ttl time.Duration) (*cache.Cache, error) {
		opts := []routecache.EngineOption{
			routecache.KeyPrefix(prefix + name), routecache.TTL(ttl), routecache.StaleWhileRevalidate(10 * time.Minute),
		}
		if timeout > 0 {
			opts = append(opts, routecache.StoreTimeout(timeout))
		}
		return cache.Open(opts...)
	}
	lasting, err := open("a:", time.Hour)
	if err != nil {
		return err
	}
	defer lasting.Close()
	expiring, err := open("b:", shortLife)
	if err != nil {
		return err
	}
	defer expiring.Close()
	disabled, err := routecache.New(memorystore.New(), routecache.Disable())
	if err != nil {
		return err
	}
	defer disabled.Close()

	lastingDB, err := db.FollowedBy(lasting.Engine)
	if err != nil {
		return err
	}
	defer lastingDB.Close()
	expiringDB, err := db.FollowedBy(expiring.Engine)
	if err != nil {
		return err
	}
	defer expiringDB.Close()
	// PostgreSQL starts a process for each new connection, which would count as a shop's latency.
	// It also allows only 100 of them by default, for all the nodes together.
	for pool, connections := range map[*catalog.Catalog]int{db: 8, lastingDB: 4, expiringDB: 4} {
		if err := pool.Connect(context.Background(), connections); err != nil {
			return err
		}
	}

	b, shop, mux := newBarrier(), api.New(lastingDB, lasting.Engine), http.NewServeMux()
	mux.Handle(cachedHost+"/", b.before(shop))
	mux.Handle(uncachedHost+"/", b.before(api.New(db, disabled)))
	mux.Handle(expiringHost+"/", b.before(api.New(expiringDB, expiring.Engine)))
	control := func(name string, do func(context.Context) (int64, error)) {
		mux.HandleFunc("POST /"+name, func(w http.ResponseWriter, r *http.Request) {
			if n, err := do(r.Context()); err != nil {
				http.Error(w, err.Error(), http.StatusInternalServerError)
			} else {
				fmt.Fprint(w, n)
			}
		})
	}
	control("queries", func(context.Context) (int64, error) { return db.Queries(), nil })
	control("held", func(context.Context) (int64, error) { return b.count(), nil })
	control("release", func(context.Context) (int64, error) { return b.release(), nil })
	control("collect", func(context.Context) (int64, error) {
		debug.FreeOSMemory()
		return 0, nil
	})
	control("warm", func(ctx context.Context) (int64, error) {
		n, err := shop.Warm(ctx, "http://"+cachedHost)
		if err != nil {
			slog.Warn("the cache is not fully warm", "error", err) // the hit ratio will show it
		}
		return int64(n), nil
	})

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	server := &http.Server{Handler: mux, Protocols: new(http.Protocols), HTTP2: &http.HTTP2Config{MaxConcurrentStreams: 2 * streams}}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	defer server.Close()
	ended := make(chan error, 2)
	go func() { ended <- server.Serve(listener) }()
	go func() {
		_, err := io.Copy(io.Discard, os.Stdin)
		ended <- err
	}()
	fmt.Printf("%s database: %s; cache: %s\n", listener.Addr(), db, lasting.Store)
	return <-ended
}

// barrier holds requests in front of the shop, to let them all go at one moment.
type barrier struct {
	mu   sync.Mutex
	held int64
	open chan struct{}
}

func newBarrier() *barrier { return &barrier{open: make(chan struct{})} }

func (b *barrier) before(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(heldHeader) != "" {
			b.mu.Lock()
			b.held++
			open := b.open
			b.mu.Unlock()
			<-open
		}
		next.ServeHTTP(w, r)
	})
}

func (b *barrier) count() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.held
}

// release returns how many requests it let go.
func (b *barrier) release() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	close(b.open)
	held := b.held
	b.held, b.open = 0, make(chan struct{})
	return held
}
