// Command fasthttp serves a cached API on plain fasthttp, through the custom adapter in
// adapter.go. Watch X-Cache in:
//
//	curl -i localhost:8080/products/42
//	curl -i localhost:8080/products/42
//	curl -i -X POST localhost:8080/restock
//	curl -i localhost:8080/products/42
package main

import (
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/valyala/fasthttp"

	routecache "github.com/routecache/routecache/core"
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

	r := &router{use: Middleware(engine)}
	r.handle(fasthttp.MethodGet, "/products/{id}", func(c *fasthttp.RequestCtx) {
		fmt.Fprintf(c, "product %q, loaded at %s\n", c.UserValue(paramKey("id")), time.Now().Format(time.StampMilli))
	})
	r.handle(fasthttp.MethodPost, "/restock", Invalidate(engine, "/products")(func(c *fasthttp.RequestCtx) {
		c.SetStatusCode(fasthttp.StatusNoContent)
	}))
	log.Printf("listening on %s", addr)
	return fasthttp.ListenAndServe(addr, r.handler())
}
