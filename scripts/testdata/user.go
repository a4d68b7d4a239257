// A user's program, for the install check. It fails unless its second request is a hit.
package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"sync/atomic"

	"github.com/go-chi/chi/v5"

	chirc "github.com/routecache/routecache/adapters/chi"
	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func main() {
	engine, err := routecache.New(memorystore.New())
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	var runs atomic.Int64
	r := chi.NewRouter()
	r.Use(chirc.Middleware(engine))
	r.Get("/products/{id}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "run ", runs.Add(1))
	})
	server := httptest.NewServer(r)
	defer server.Close()

	for _, want := range []string{"MISS", "HIT"} {
		resp, err := server.Client().Get(server.URL + "/products/42")
		if err != nil {
			log.Fatal(err)
		}
		body, err := io.ReadAll(resp.Body)
		resp.Body.Close()
		if got := resp.Header.Get("X-Cache"); err != nil || got != want || string(body) != "run 1" {
			log.Fatalf("got %s %q (%v), want %s \"run 1\"", got, body, err, want)
		}
	}
}
