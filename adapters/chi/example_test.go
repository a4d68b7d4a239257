package chirc_test

import (
	"log"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"

	chirc "github.com/routecache/routecache/adapters/chi"
	routecache "github.com/routecache/routecache/core"
)

var (
	store                  routecache.Store // such as memorystore.New()
	showProduct, startSale http.HandlerFunc
)

func Example() {
	engine, err := routecache.New(store, routecache.TTL(time.Minute))
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	app := chi.NewRouter()
	app.Use(chirc.Middleware(engine))
	app.Get("/products/{id}", showProduct)
	app.With(chirc.Invalidate(engine, "/products/{id}")).Post("/sale", startSale)
	log.Print(http.ListenAndServe(":8080", app))
}
