// Command gin serves a cached Gin API. Watch X-Cache in:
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

	"github.com/gin-gonic/gin"

	ginrc "github.com/routecache/routecache/adapters/gin"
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

	r := gin.Default()
	r.Use(ginrc.Middleware(engine))
	r.GET("/products/:id", func(c *gin.Context) {
		c.JSON(http.StatusOK, gin.H{"id": c.Param("id"), "loaded": time.Now()})
	})
	r.POST("/restock", ginrc.Invalidate(engine, "/products"), func(c *gin.Context) {
		c.Status(http.StatusNoContent)
	})
	return r.Run(addr)
}
