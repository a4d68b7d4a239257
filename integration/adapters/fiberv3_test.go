package adapters_test

import (
	"context"
	"net"
	"net/http"
	"sync"
	"testing"

	"github.com/gofiber/fiber/v3"
	"github.com/gofiber/fiber/v3/middleware/static"
	"github.com/valyala/fasthttp"

	fiberrc "github.com/routecache/routecache/adapters/fiberv3"
	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
)

func init() { fiberVersions["V3"] = newFiberV3App }

func TestFiberV3(t *testing.T) {
	runOnEveryStore(t, adaptertest.Adapter{Lacks: fiberLacks, Serve: fiberV3Serve})
}

func fiberV3Serve(app adaptertest.App, l net.Listener) func() {
	root := fiber.New(fiber.Config{ReadBufferSize: 64 << 10})
	fiberV3Group(app.Engine, root, app.Root)
	root.Handler()
	return serveFiber(root.Server(), l)
}

// fiberV3MountsUnderParams reports whether Fiber, with no cache, keeps apart the parameters of
// an app that is mounted under one. The oldest version mixes them up, as v2 does.
var fiberV3MountsUnderParams = sync.OnceValue(func() (ok bool) {
	root, sub := fiber.New(), fiber.New()
	sub.Get("/:id", func(c fiber.Ctx) error {
		ok = c.Params("shop") == "7" && c.Params("id") == "1"
		return nil
	})
	root.Use("/:shop", sub)
	var c fasthttp.RequestCtx
	c.Request.SetRequestURI("/7/1")
	root.Handler()(&c)
	return ok
})

func fiberV3Group(engine *routecache.Engine, r fiber.Router, g adaptertest.Group) {
	for _, layer := range fiberV3Layers(engine, g.Use) {
		r.Use(layer)
	}
	for _, route := range g.Routes {
		chain := append(fiberV3Layers(engine, route.Use), func(c fiber.Ctx) error { return route.Handler(newFiberV3Context(c)) })
		r.Add([]string{route.Method}, colonPattern(route.Pattern, "*"), chain[0], chain[1:]...)
	}
	for _, inner := range g.Groups {
		if prefix := colonPattern(inner.Prefix, ""); inner.Mount && (prefix == inner.Prefix || fiberV3MountsUnderParams()) {
			sub := fiber.New()
			fiberV3Group(engine, sub, inner)
			r.Use(prefix, sub)
		} else {
			fiberV3Group(engine, r.Group(prefix), inner)
		}
	}
}

func fiberV3Layers(engine *routecache.Engine, layers []adaptertest.Layer) (chain []any) {
	for _, layer := range layers {
		switch layer.Kind {
		case adaptertest.Cache:
			chain = append(chain, fiberrc.Middleware(engine, layer.Options...))
		case adaptertest.Invalidate:
			chain = append(chain, invalidator(layer, fiberrc.Invalidate, fiberrc.InvalidateTags)(engine, layer.Patterns...))
		case adaptertest.Plain:
			chain = append(chain, func(c fiber.Ctx) error { return layer.Func(newFiberV3Context(c), c.Next) })
		}
	}
	return chain
}

func newFiberV3Context(c fiber.Ctx) fiberContext {
	return fiberContext{
		c, c.RequestCtx(), c.Context, func(status int) error { return fiber.NewError(status) },
		c.SetContext, func(path string) error { return c.SendFile(path) }, c.BaseURL,
	}
}

func newFiberV3App(engine *routecache.Engine, s fiberSettings) fiberApp {
	app := fiber.New(fiber.Config{
		CaseSensitive: s.strict, StrictRouting: s.strict, UnescapePath: s.unescape, StreamRequestBody: s.streamRequests,
		DisableHeaderNormalizing: s.rawNames, DisableDefaultContentType: s.noDefaultType,
		TrustProxy: true, TrustProxyConfig: fiber.TrustProxyConfig{Loopback: true},
	})
	return fiberApp{
		add: func(method, path string, chain ...any) {
			for i, layer := range chain {
				if h, ok := layer.(func(fiberContext) error); ok {
					chain[i] = func(c fiber.Ctx) error { return h(newFiberV3Context(c)) }
				}
			}
			if method == "" {
				app.Use(append([]any{path}, chain...)...)
			} else {
				app.Add([]string{method}, path, chain[0], chain[1:]...)
			}
		},
		cache:  func(opts ...routecache.Option) any { return fiberrc.Middleware(engine, opts...) },
		static: func(prefix, dir string) { app.Use(prefix, static.New(dir)) },
		server: func() *fasthttp.Server { app.Handler(); return app.Server() },
		warmer: func(h http.Header) func(context.Context, string) error { return fiberrc.Warmer(app, h) },
		locals: func(r *routecache.Request, key string) any { return fiberrc.Context(r).Locals(key) },
	}
}
