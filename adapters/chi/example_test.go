package chirc_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/go-chi/chi/v5"

	chirc "github.com/routecache/routecache/adapters/chi"
	routecache "github.com/routecache/routecache/core"
)

func Example() {
	engine, err := routecache.New(newStore(), routecache.TTL(time.Minute)) // such as memorystore.New()
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	price := 20
	app := chi.NewRouter()
	app.Use(chirc.Middleware(engine))
	app.Get("/products/{id}", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "product %s costs %d", chi.URLParam(r, "id"), price)
	})
	app.With(chirc.Invalidate(engine, "/products/{id}")).Post("/sale", func(w http.ResponseWriter, _ *http.Request) {
		price = 15
		w.WriteHeader(http.StatusNoContent)
	})

	get := func() {
		w := httptest.NewRecorder()
		app.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/products/42", nil))
		fmt.Println(w.Header().Get("X-Cache"), w.Body)
	}
	get()
	get()
	app.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/sale", nil))
	get()
	// Output:
	// MISS product 42 costs 20
	// HIT product 42 costs 20
	// MISS product 42 costs 15
}
