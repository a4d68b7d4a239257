// Command echov5 serves a cached Echo v5 API. Watch X-Cache in:
//
//	curl -i localhost:8080/products/42
//	curl -i localhost:8080/products/42
//	curl -i -X POST localhost:8080/restock
//	curl -i localhost:8080/products/42
package main

import (
	"flag"
	"log"
	"net/http"
	"time"

	"github.com/labstack/echo/v5"
	"github.com/labstack/echo/v5/middleware"

	echorc "github.com/routecache/routecache/adapters/echov5"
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

	e := echo.New()
	e.Use(middleware.RequestLogger(), middleware.Recover(), echorc.Middleware(engine))
	e.GET("/products/:id", func(c *echo.Context) error {
		return c.JSON(http.StatusOK, map[string]any{"id": c.Param("id"), "loaded": time.Now()})
	})
	e.POST("/restock", func(c *echo.Context) error {
		return c.NoContent(http.StatusNoContent)
	}, echorc.Invalidate(engine, "/products"))
	return e.Start(addr)
}
