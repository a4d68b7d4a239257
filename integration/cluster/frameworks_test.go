package cluster_test

import (
	"net"
	"net/http"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	"github.com/gofiber/fiber/v2"
	"github.com/labstack/echo/v4"

	chirc "github.com/routecache/routecache/adapters/chi"
	echorc "github.com/routecache/routecache/adapters/echo"
	fiberrc "github.com/routecache/routecache/adapters/fiber"
	ginrc "github.com/routecache/routecache/adapters/gin"
	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// frameworks each serve GET and PUT on /items/{id} and /other/{id}.
var frameworks = map[string]func(net.Listener, *routecache.Engine, query) error{
	"net/http": serveMux,
	"chi":      serveChi,
	"Gin":      serveGin,
	"Echo":     serveEcho,
	"Fiber":    serveFiber,
}

var collections = []string{"/items", "/other"}

func (q query) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPut {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	page, tag := q(r.URL.Path)
	w.Header().Set("Cache-Tag", tag)
	_, _ = w.Write(page)
}

func serveMux(l net.Listener, engine *routecache.Engine, q query) error {
	mux := http.NewServeMux()
	for _, collection := range collections {
		mux.Handle(collection+"/{id}", q)
	}
	return http.Serve(l, httprc.Middleware(engine)(mux))
}

func serveChi(l net.Listener, engine *routecache.Engine, q query) error {
	r := chi.NewRouter()
	r.Use(chirc.Middleware(engine))
	for _, collection := range collections {
		r.Handle(collection+"/{key}", q)
	}
	return http.Serve(l, r)
}

func serveGin(l net.Listener, engine *routecache.Engine, q query) error {
	gin.SetMode(gin.ReleaseMode)
	r := gin.New()
	r.Use(ginrc.Middleware(engine))
	for _, collection := range collections {
		r.Any(collection+"/:id", gin.WrapH(q))
	}
	return http.Serve(l, r)
}

func serveEcho(l net.Listener, engine *routecache.Engine, q query) error {
	e := echo.New()
	e.Use(echorc.Middleware(engine))
	for _, collection := range collections {
		e.Any(collection+"/:id", echo.WrapHandler(q))
	}
	return http.Serve(l, e)
}

func serveFiber(l net.Listener, engine *routecache.Engine, q query) error {
	app := fiber.New(fiber.Config{DisableStartupMessage: true})
	app.Use(fiberrc.Middleware(engine))
	for _, collection := range collections {
		app.Put(collection+"/:id", func(c *fiber.Ctx) error { return c.SendStatus(http.StatusNoContent) })
		app.Get(collection+"/:id", func(c *fiber.Ctx) error {
			page, tag := q(c.Path())
			c.Set("Cache-Tag", tag)
			return c.Send(page)
		})
	}
	return app.Listener(l)
}
