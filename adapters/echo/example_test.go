package echorc_test

import (
	"log"
	"net/http"
	"time"

	"github.com/labstack/echo/v4"

	echorc "github.com/routecache/routecache/adapters/echo"
	routecache "github.com/routecache/routecache/core"
)

var (
	store                  routecache.Store // such as memorystore.New()
	showProduct, startSale echo.HandlerFunc
)

func Example() {
	engine, err := routecache.New(store, routecache.TTL(time.Minute))
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	app := echo.New()
	app.Use(echorc.Middleware(engine))
	app.GET("/products/:id", showProduct)
	app.POST("/sale", startSale, echorc.Invalidate(engine, "/products/:id"))
	log.Print(http.ListenAndServe(":8080", app))
}
