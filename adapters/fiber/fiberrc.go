// Package fiberrc is the routecache adapter for Fiber v2:
//
//	app.Use(fiberrc.Middleware(engine))
//	app.Get("/products/:id", fiberrc.Middleware(engine, routecache.Tags("product:{id}")), showProduct)
//	app.Post("/products", fiberrc.Invalidate(engine, "/products"), createProduct)
//
// Fiber reuses a request's memory and closes its Locals, so a background refresh sends a
// copy of the request through the app again. Middleware in front of the cache sees that
// request too, and sets its Locals and user context afresh.
//
// A request that matches no route, but that middleware behind the cache may answer, as
// Static or a proxy does, has that middleware's prefix and "/*" for its pattern.
//
// Under Prefork each child is a process of its own, so the engine needs a shared store, such as
// stores/file. On the memory store each child logs a warning.
package fiberrc

import (
	"context"
	"errors"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/fasthttprc"
)

// Middleware caches the responses of an app, a group or a route. It panics if an option
// is invalid.
func Middleware(engine *routecache.Engine, opts ...routecache.Option) fiber.Handler {
	return newHandler(engine, routecache.NewMiddleware(engine, opts...))
}

// Invalidate drops the responses under patterns after a successful write, before its
// client sees the response. It panics unless each pattern starts with a slash.
func Invalidate(engine *routecache.Engine, patterns ...string) fiber.Handler {
	return newHandler(engine, routecache.NewInvalidator(engine, patterns...))
}

// InvalidateTags is like [Invalidate] for the responses and values that have any of tags. In a
// tag, {name} stands for a route parameter. It panics if a tag is empty or malformed.
func InvalidateTags(engine *routecache.Engine, tags ...string) fiber.Handler {
	return newHandler(engine, routecache.NewTagInvalidator(engine, tags...))
}

// Context returns Fiber's context behind r, for a function given to an option, or nil if
// r comes from another framework.
func Context(r *routecache.Request) *fiber.Ctx {
	if x, ok := r.Exchange().(*exchange); ok {
		return x.c
	}
	return nil
}

// Warmer returns a function for [routecache.Warm] that GETs a URL from app without a
// network. The URL is absolute, and it and header must be as requests arrive, since the
// host, TLS and X-Forwarded headers are in the key. A status of 400 or more is an error,
// and so is a response that says it was not stored.
func Warmer(app *fiber.App, header http.Header) func(ctx context.Context, url string) error {
	return fasthttprc.Warmer(server(app, sync.OnceValue(app.Handler)), header)
}

type handler struct {
	m    *routecache.Middleware
	self fiber.Handler
	last atomic.Pointer[routes]
}

func newHandler(engine *routecache.Engine, m *routecache.Middleware) fiber.Handler {
	if fiber.IsChild() {
		engine.WarnIfNotShared("Fiber's Prefork")
	}
	h := &handler{m: m}
	h.self = h.serve
	return h.self
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func (h *handler) serve(c *fiber.Ctx) error {
	x := exchanges.Get().(*exchange)
	x.h, x.c = h, c
	x.Start(parts(c.Context()))
	x.Serve(h.m, x, v3Names{c})
	err := x.err
	x.End()
	x.h, x.c, x.err = nil, nil, nil
	exchanges.Put(x)
	return err
}

type exchange struct {
	fasthttprc.Exchange
	h   *handler
	c   *fiber.Ctx
	err error // for outer middleware and the error handler
}

// v3Names gives a context the names that its methods have in Fiber v3.
type v3Names struct{ *fiber.Ctx }

func (c v3Names) Context() context.Context       { return c.UserContext() }
func (c v3Names) SetContext(ctx context.Context) { c.SetUserContext(ctx) }
func (c v3Names) Scheme() string                 { return c.Protocol() }
func (c v3Names) Host() string                   { return c.Hostname() }

func (x *exchange) Next(call *routecache.Call) {
	x.Record(call, func() {
		x.err = x.c.Next()
		if (call == nil || call.Recording()) && x.c.Context().LastTimeoutErrorResponse() != nil {
			res := new(fasthttp.Response) // takes the cache's changes, since the real one may be on its way
			x.TimedOut(res, &res.Header)
		}
		if x.err != nil {
			status, err := failure(x.err)
			x.Fail(x.StatusOf(call, status, func() { _ = x.c.App().ErrorHandler(x.c, x.err) }), err)
		}
	})
}

// failure returns the status of err, and err as other requests may hold it.
func failure(err error) (int, error) {
	var e *fiber.Error
	if !errors.As(err, &e) || e == nil {
		return http.StatusInternalServerError, err
	}
	if errors.Unwrap(err) == nil && e.Message != http.StatusText(e.Code) {
		return e.Code, fiber.NewError(e.Code, strings.Clone(e.Message))
	}
	return e.Code, err
}

func (x *exchange) Send(res *routecache.Response) {
	x.SendShared(res, func() bool { return x.runsFirst(len(res.Body)) })
	x.err = res.Err
}

func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	app := x.c.App()
	return x.Replay(x.h.m, server(app, func() fasthttp.RequestHandler { return app.Server().Handler }))
}

func parts(c *fasthttp.RequestCtx) fasthttprc.Parts {
	return fasthttprc.PartsOf(c, c.URI(), &c.Request, &c.Request.Header, &c.Response, &c.Response.Header)
}

// server does for one request what app's fasthttp server would.
func server(app *fiber.App, handler func() fasthttp.RequestHandler) fasthttprc.Server {
	return func(ctx context.Context, conn net.Conn, use func(fasthttprc.Parts, func() fasthttprc.Parts)) {
		c := new(fasthttp.RequestCtx)
		c.Init2(conn, log.Default(), true)
		c.Response.Header.SetNoDefaultContentType(app.Server().NoDefaultContentType)
		if app.Server().DisableHeaderNamesNormalizing {
			c.Request.Header.DisableNormalizing()
			c.Response.Header.DisableNormalizing()
		}
		defer func() {
			if c.LastTimeoutErrorResponse() == nil { // or the handler is still running
				c.ResetUserValues()
				c.Response.Reset()
			}
		}()
		use(parts(c), func() fasthttprc.Parts {
			// The user context is kept in c, under a key that only Fiber knows.
			setter := app.AcquireCtx(c)
			setter.SetUserContext(ctx)
			app.ReleaseCtx(setter)
			if handler()(c); c.LastTimeoutErrorResponse() == nil {
				return parts(c)
			}
			timedOut := new(fasthttp.RequestCtx)
			c.LastTimeoutErrorResponse().CopyTo(&timedOut.Response)
			return parts(timedOut)
		})
	}
}
