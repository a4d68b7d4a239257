package adapters_test

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"testing"

	"github.com/labstack/echo/v5"

	echorc "github.com/routecache/routecache/adapters/echov5"
	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
)

func TestEchoV5(t *testing.T) { runOnEveryStore(t, adaptertest.Adapter{Serve: echoV5Serve}) }

func echoV5Serve(app adaptertest.App, l net.Listener) func() {
	router := echo.NewRouter(echo.RouterConfig{AutoHandleHEAD: true, AllowOverwritingRoute: true})
	e := echo.NewWithConfig(echo.Config{Logger: slog.New(slog.DiscardHandler), Router: router})
	e.Use(echo5Layers(app.Engine, app.Root.Use)...)
	echo5Group(app.Engine, e.Group(""), app.Root)
	return serveHTTP(e, l)
}

func echo5Group(engine *routecache.Engine, r *echo.Group, g adaptertest.Group) {
	for _, route := range g.Routes {
		handler := func(c *echo.Context) error {
			ctx := newEcho5Context(c)
			err := route.Handler(ctx)
			if res, _ := echo.UnwrapResponse(c.Response()); err != nil || res.Committed || ctx.upgraded {
				return err
			}
			return c.NoContent(http.StatusOK) // a handler that writes nothing leaves it to outer middleware
		}
		r.Add(route.Method, colonPattern(route.Pattern, "*"), handler, echo5Layers(engine, route.Use)...)
	}
	for _, inner := range g.Groups {
		echo5Group(engine, r.Group(colonPattern(inner.Prefix, ""), echo5Layers(engine, inner.Use)...), inner)
	}
}

func echo5Layers(engine *routecache.Engine, layers []adaptertest.Layer) (chain []echo.MiddlewareFunc) {
	for _, layer := range layers {
		switch layer.Kind {
		case adaptertest.Cache:
			chain = append(chain, echorc.Middleware(engine, layer.Options...))
		case adaptertest.Invalidate:
			chain = append(chain, invalidator(layer, echorc.Invalidate, echorc.InvalidateTags)(engine, layer.Patterns...))
		case adaptertest.Plain:
			chain = append(chain, func(next echo.HandlerFunc) echo.HandlerFunc {
				return func(c *echo.Context) error {
					return layer.Func(newEcho5Context(c), func() error { return next(c) })
				}
			})
		}
	}
	return chain
}

type echo5Context struct {
	httpContext
	c        *echo.Context
	upgraded bool
}

func newEcho5Context(c *echo.Context) *echo5Context {
	return &echo5Context{httpContext: httpContext{c.Response(), c.Request()}, c: c}
}

func (e *echo5Context) Param(name string) string   { return e.c.Param(name) }
func (e *echo5Context) SetValue(key, value string) { e.c.Set(key, value) }
func (e *echo5Context) Fail(status int) error      { return echo.NewHTTPError(status, "") }

func (e *echo5Context) Upgrade(protocol string, serve func(io.ReadWriter)) error {
	e.upgraded = true
	return e.httpContext.Upgrade(protocol, serve)
}

func (e *echo5Context) Value(key string) string {
	value, _ := e.c.Get(key).(string)
	return value
}
