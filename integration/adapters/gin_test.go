package adapters_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"strconv"
	"testing"

	"github.com/gin-gonic/gin"

	ginrc "github.com/routecache/routecache/adapters/gin"
	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
)

func init() { gin.SetMode(gin.ReleaseMode) }

func TestGin(t *testing.T) { runOnEveryStore(t, adaptertest.Adapter{Serve: ginServe}) }

func ginServe(app adaptertest.App, l net.Listener) func() {
	r := gin.New()
	r.Use(ginLayers(app.Engine, app.Root.Use)...)
	ginGroup(app.Engine, &r.RouterGroup, app.Root)
	return serveHTTP(r, l)
}

func ginGroup(engine *routecache.Engine, r *gin.RouterGroup, g adaptertest.Group) {
	for _, route := range g.Routes {
		methods := []string{route.Method}
		if route.Method == http.MethodGet {
			methods = append(methods, http.MethodHead)
		}
		handler := func(c *gin.Context) {
			_ = route.Handler(&ginContext{c})
			c.Status(c.Writer.Status()) // a handler that sets none leaves it to outer middleware
		}
		r.Match(methods, colonPattern(route.Pattern, "*rest"), append(ginLayers(engine, route.Use), handler)...)
	}
	for _, inner := range g.Groups {
		ginGroup(engine, r.Group(colonPattern(inner.Prefix, ""), ginLayers(engine, inner.Use)...), inner)
	}
}

func ginLayers(engine *routecache.Engine, layers []adaptertest.Layer) (chain []gin.HandlerFunc) {
	for _, layer := range layers {
		switch layer.Kind {
		case adaptertest.Cache:
			chain = append(chain, ginrc.Middleware(engine, layer.Options...))
		case adaptertest.Invalidate:
			chain = append(chain, invalidator(layer, ginrc.Invalidate, ginrc.InvalidateTags)(engine, layer.Patterns...))
		case adaptertest.Plain:
			chain = append(chain, func(c *gin.Context) {
				called := false
				_ = layer.Func(&ginContext{c}, func() error {
					called = true
					c.Next()
					return nil
				})
				if !called {
					c.Abort()
				}
			})
		}
	}
	return chain
}

type ginContext struct{ c *gin.Context }

func (g *ginContext) Context() context.Context           { return g.c.Request.Context() }
func (g *ginContext) Method() string                     { return g.c.Request.Method }
func (g *ginContext) Query() string                      { return g.c.Request.URL.RawQuery }
func (g *ginContext) Param(name string) string           { return g.c.Param(name) }
func (g *ginContext) RequestHeader(name string) []string { return g.c.Request.Header.Values(name) }
func (g *ginContext) Body() ([]byte, error)              { return g.c.GetRawData() }
func (g *ginContext) SetValue(key, value string)         { g.c.Set(key, value) }
func (g *ginContext) Value(key string) string            { return g.c.GetString(key) }
func (g *ginContext) SetHeader(name, value string)       { g.c.Writer.Header().Set(name, value) }
func (g *ginContext) AddHeader(name, value string)       { g.c.Writer.Header().Add(name, value) }
func (g *ginContext) SetTrailer(name, value string)      { g.c.Header(name, value) }
func (g *ginContext) Status(code int)                    { g.c.Status(code) }
func (g *ginContext) Write(p []byte) (int, error)        { return g.c.Writer.Write(p) }
func (g *ginContext) WriteString(s string) (int, error)  { return g.c.Writer.WriteString(s) }

func (g *ginContext) EarlyHints() {
	g.c.Writer.(interface{ Unwrap() http.ResponseWriter }).Unwrap().WriteHeader(http.StatusEarlyHints)
}

func (g *ginContext) Stream(size int64, send func(io.Writer, func() error) error) error {
	if size >= 0 {
		g.c.Header("Content-Length", strconv.FormatInt(size, 10))
	}
	g.c.Status(http.StatusOK)
	return send(g.c.Writer, func() error {
		g.c.Writer.Flush()
		return nil
	})
}

func (g *ginContext) Fail(status int) error {
	g.c.AbortWithStatusJSON(status, gin.H{"error": http.StatusText(status)})
	return nil
}

func (g *ginContext) Upgrade(protocol string, serve func(io.ReadWriter)) error {
	return (&httpContext{g.c.Writer, g.c.Request}).Upgrade(protocol, serve)
}
