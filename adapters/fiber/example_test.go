package fiberrc_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"time"

	"github.com/gofiber/fiber/v2"

	fiberrc "github.com/routecache/routecache/adapters/fiber"
	routecache "github.com/routecache/routecache/core"
)

func Example() {
	engine, err := routecache.New(newStore(), routecache.TTL(time.Minute)) // such as memorystore.New()
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	price := 20
	app := fiber.New()
	app.Use(fiberrc.Middleware(engine))
	app.Get("/products/:id", func(c *fiber.Ctx) error {
		return c.SendString(fmt.Sprintf("product %s costs %d", c.Params("id"), price))
	})
	app.Post("/sale", fiberrc.Invalidate(engine, "/products/:id"), func(c *fiber.Ctx) error {
		price = 15
		return c.SendString("on sale")
	})

	show(app, fiber.MethodGet, "/products/42")
	show(app, fiber.MethodGet, "/products/42")
	show(app, fiber.MethodPost, "/sale")
	show(app, fiber.MethodGet, "/products/42")
	// Output:
	// MISS product 42 costs 20
	// HIT product 42 costs 20
	// BYPASS on sale
	// MISS product 42 costs 15
}

func ExampleWarmer() {
	engine, err := routecache.New(newStore())
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	app := fiber.New()
	app.Get("/products/:id", fiberrc.Middleware(engine), func(c *fiber.Ctx) error {
		return c.SendString("product " + c.Params("id"))
	})

	urls := []string{"http://example.com/products/1", "http://example.com/products/2"}
	if _, err := routecache.Warm(context.Background(), urls, fiberrc.Warmer(app, nil)); err != nil {
		log.Fatal(err)
	}
	show(app, fiber.MethodGet, "/products/2")
	// Output: HIT product 2
}

func show(app *fiber.App, method, path string) {
	res, err := app.Test(httptest.NewRequest(method, path, nil), -1)
	if err != nil {
		log.Fatal(err)
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(res.Header.Get("X-Cache"), string(body))
}
