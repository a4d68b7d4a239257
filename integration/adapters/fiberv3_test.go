package adapters_test

import (
	"net"
	"testing"

	"github.com/gofiber/fiber/v3"

	fiberrc "github.com/routecache/routecache/adapters/fiberv3"
	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
)

func TestFiberV3(t *testing.T) {
	runOnEveryStore(t, adaptertest.Adapter{Lacks: fiberLacks, Serve: func(app adaptertest.App, l net.Listener) func() {
		root := fiber.New(fiber.Config{ReadBufferSize: 64 << 10})
		fiberV3Group(app.Engine, root, app.Root)
		root.Handler()
		return serveFiber(root.Server(), l)
	}})
}

func fiberV3Group(engine *routecache.Engine, r fiber.Router, g adaptertest.Group) {
	for _, layer := range fiberV3Layers(engine, g.Use) {
		r.Use(layer)
	}
	for _, route := range g.Routes {
		chain := append(fiberV3Layers(engine, route.Use), func(c fiber.Ctx) error { return route.Handler(newFiberV3Context(c)) })
		r.Add([]string{route.Method}, colonPattern(route.Pattern, "*"), chain[0], chain[1:]...)
	}
	for _, inner := range g.Groups {
		if prefix := colonPattern(inner.Prefix, ""); inner.Mount {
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
			chain = append(chain, fiberrc.Invalidate(engine, layer.Patterns...))
		case adaptertest.Plain:
			chain = append(chain, func(c fiber.Ctx) error { return layer.Func(newFiberV3Context(c), c.Next) })
		}
	}
	return chain
}

func newFiberV3Context(c fiber.Ctx) fiberContext {
	return fiberContext{c, c.RequestCtx(), c.Context, func(status int) error { return fiber.NewError(status) }}
}
