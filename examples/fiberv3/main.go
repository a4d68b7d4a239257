// Command fiberv3 serves a cached Fiber v3 API. Watch X-Cache in:
//
//	curl -i localhost:8080/products/42
//	curl -i localhost:8080/products/42
//	curl -i -X POST localhost:8080/restock
//	curl -i localhost:8080/products/42
package main

import (
	"flag"
	"log"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/gofiber/fiber/v3/middleware/logger"
	"github.com/gofiber/fiber/v3/middleware/recover"

	fiberrc "github.com/routecache/routecache/adapters/fiberv3"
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

	app := fiber.New()
	app.Use(logger.New(), recover.New(), fiberrc.Middleware(engine))
	app.Get("/products/:id", func(c fiber.Ctx) error {
		return c.JSON(fiber.Map{"id": c.Params("id"), "loaded": time.Now()})
	})
	app.Post("/restock", fiberrc.Invalidate(engine, "/products"), func(c fiber.Ctx) error {
		return c.SendStatus(fiber.StatusNoContent)
	})
	return app.Listen(addr)
}
