package echorc_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/labstack/echo/v4"

	echorc "github.com/routecache/routecache/adapters/echo"
	routecache "github.com/routecache/routecache/core"
)

func Example() {
	engine, err := routecache.New(newStore(), routecache.TTL(time.Minute)) // such as memorystore.New()
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	price := 20
	app := echo.New()
	app.Use(echorc.Middleware(engine))
	app.GET("/products/:id", func(c echo.Context) error {
		return c.String(http.StatusOK, fmt.Sprintf("product %s costs %d", c.Param("id"), price))
	})
	app.POST("/sale", func(c echo.Context) error {
		price = 15
		return c.NoContent(http.StatusNoContent)
	}, echorc.Invalidate(engine, "/products/:id"))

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
