package ginrc_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/gin-gonic/gin"

	ginrc "github.com/routecache/routecache/adapters/gin"
	routecache "github.com/routecache/routecache/core"
)

func Example() {
	engine, err := routecache.New(newStore(), routecache.TTL(time.Minute)) // such as memorystore.New()
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	price := 20
	gin.SetMode(gin.ReleaseMode)
	app := gin.New()
	app.Use(ginrc.Middleware(engine))
	app.GET("/products/:id", func(c *gin.Context) {
		c.String(http.StatusOK, "product %s costs %d", c.Param("id"), price)
	})
	app.POST("/sale", ginrc.Invalidate(engine, "/products/:id"), func(c *gin.Context) {
		price = 15
		c.Status(http.StatusNoContent)
	})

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
