package fiberrc_test

import (
	"context"
	"log"
	"time"

	"github.com/gofiber/fiber/v2"

	fiberrc "github.com/routecache/routecache/adapters/fiber"
	routecache "github.com/routecache/routecache/core"
)

var (
	store                  routecache.Store // such as memorystore.New()
	showProduct, startSale fiber.Handler
)

func Example() {
	engine, err := routecache.New(store, routecache.TTL(time.Minute))
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	app := fiber.New()
	app.Use(fiberrc.Middleware(engine))
	app.Get("/products/:id", showProduct)
	app.Post("/sale", fiberrc.Invalidate(engine, "/products/:id"), startSale)
	log.Print(app.Listen(":8080"))
}

func ExampleWarmer() {
	engine, err := routecache.New(store)
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	app := fiber.New()
	app.Get("/products/:id", fiberrc.Middleware(engine), showProduct)

	urls := []string{"http://example.com/products/1", "http://example.com/products/2"}
	if _, err := routecache.Warm(context.Background(), urls, fiberrc.Warmer(app, nil)); err != nil {
		log.Fatal(err)
	}
	log.Print(app.Listen(":8080"))
}
