package morestores_test

import (
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	"github.com/routecache/routecache/integration/internal/servers"
	filestore "github.com/routecache/routecache/stores/file"
	redisstore "github.com/routecache/routecache/stores/redis"
)

// BenchmarkHit serves a body of 1 KiB from files, and from Redis on loopback.
func BenchmarkHit(b *testing.B) {
	files, err := filestore.New(b.TempDir())
	must(b, err)
	defer files.Close()
	client := redis.NewClient(&redis.Options{Addr: servers.Redis(b).Addr})
	defer client.Close()
	body := make([]byte, 1024)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body)

	for _, row := range []struct {
		name  string
		store routecache.Store
	}{{"file", files}, {"Redis", redisstore.New(client)}} {
		engine, err := routecache.New(row.store, routecache.TTL(time.Hour), routecache.StoreTimeout(10*time.Second))
		must(b, err)
		mux := http.NewServeMux()
		mux.HandleFunc("/items/{id}", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) })
		handler := httprc.Middleware(engine)(mux)
		newRequest := func() *http.Request { return httptest.NewRequest(http.MethodGet, "/items/1", nil) }
		handler.ServeHTTP(httptest.NewRecorder(), newRequest())
		hit := func(b *testing.B, r *http.Request) {
			w := &httptest.ResponseRecorder{}
			if handler.ServeHTTP(w, r); w.Header().Get("X-Cache") != "HIT" {
				b.Error(w.Header().Get("Cache-Status"))
			}
		}
		b.Run(row.name, func(b *testing.B) {
			for r := newRequest(); b.Loop(); {
				hit(b, r)
			}
		})
		b.Run(row.name+"/parallel", func(b *testing.B) {
			b.SetParallelism(16)
			b.RunParallel(func(pb *testing.PB) {
				for r := newRequest(); pb.Next(); {
					hit(b, r)
				}
			})
		})
		must(b, engine.Close())
	}
}
