package ginrc_test

import (
	"log"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	ginrc "github.com/routecache/routecache/adapters/gin"
	routecache "github.com/routecache/routecache/core"
)

var (
	store                  routecache.Store // such as memorystore.New()
	showProduct, startSale gin.HandlerFunc
)

func Example() {
	engine, err := routecache.New(store, routecache.TTL(time.Minute))
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	app := gin.New()
	app.Use(ginrc.Middleware(engine))
	app.GET("/products/:id", showProduct)
	app.POST("/sale", ginrc.Invalidate(engine, "/products/:id"), startSale)
	log.Print(http.ListenAndServe(":8080", app))
}
