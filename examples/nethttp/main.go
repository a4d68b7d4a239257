// Command nethttp serves a cached net/http API. Watch X-Cache in:
//
//	curl -i localhost:8080/products/42
//	curl -i localhost:8080/products/42
//	curl -i -X POST localhost:8080/restock
//	curl -i localhost:8080/products/42
package main

import (
	"encoding/json"
	"flag"
	"log"
	"net/http"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "address to listen on")
	flag.Parse()
	if err := run(*addr); err != nil {
		log.Fatal(err)
	}
}

func run(addr string) error {
	engine, err := routecache.New(memorystore.New(), routecache.TTL(time.Minute), routecache.StaleWhileRevalidate(5*time.Minute))
	if err != nil {
		return err
	}
	defer engine.Close()

	mux := http.NewServeMux()
	mux.HandleFunc("GET /products/{id}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]any{"id": r.PathValue("id"), "loaded": time.Now()})
	})
	restock := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusNoContent)
	})
	mux.Handle("POST /restock", httprc.Invalidate(engine, "/products")(restock))
	log.Print("listening on ", addr)
	return http.ListenAndServe(addr, httprc.Middleware(engine)(mux))
}
