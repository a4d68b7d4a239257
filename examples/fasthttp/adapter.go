package main

import (
	"context"
	"log"
	"strings"
	"sync"

	"github.com/valyala/fasthttp"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/fasthttprc"
)

// The user values that the adapter shares with the router and the handlers.
type (
	patternKey struct{} // the matched pattern, or "" for none
	paramKey   string   // a decoded route parameter
	contextKey struct{} // the context of a recorded run
)

type middleware = func(fasthttp.RequestHandler) fasthttp.RequestHandler

// Middleware caches the responses of a handler.
func Middleware(engine *routecache.Engine, opts ...routecache.Option) middleware {
	return wrap(routecache.NewMiddleware(engine, opts...))
}

// Invalidate drops the responses under patterns after a successful write.
func Invalidate(engine *routecache.Engine, patterns ...string) middleware {
	return wrap(routecache.NewInvalidator(engine, patterns...))
}

// Context returns the context for a handler to pass to its database.
func Context(c *fasthttp.RequestCtx) context.Context {
	if ctx, ok := c.UserValue(contextKey{}).(context.Context); ok {
		return ctx
	}
	return context.Background() // not c, which the engine would keep and fasthttp reuses
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func wrap(m *routecache.Middleware) middleware {
	return func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return func(c *fasthttp.RequestCtx) {
			x := exchanges.Get().(*exchange)
			m.Serve(x, x.start(c, next))
			x.End()
			exchanges.Put(x)
		}
	}
}

// exchange is a routecache.Exchange. Outer, Send and PeekBody are embedded.
type exchange struct {
	fasthttprc.Exchange
	c    *fasthttp.RequestCtx
	next fasthttp.RequestHandler
}

func (x *exchange) start(c *fasthttp.RequestCtx, next fasthttp.RequestHandler) *routecache.Request {
	x.c, x.next = c, next
	return x.Start(fasthttprc.PartsOf(c, c.URI(), &c.Request, &c.Request.Header, &c.Response, &c.Response.Header))
}

func (x *exchange) Context() context.Context { return Context(x.c) }

func (x *exchange) Route() routecache.Route {
	if pattern, ok := x.c.UserValue(patternKey{}).(string); ok {
		return routecache.Route{Pattern: pattern}
	}
	return routecache.Route{Pattern: "/*"} // there is no router, or it is behind the cache
}

func (x *exchange) Param(name string) (string, bool) {
	value, ok := x.c.UserValue(paramKey(name)).(string)
	return value, ok
}

func (x *exchange) Next(call *routecache.Call) {
	if call != nil && call.Recording() {
		x.c.SetUserValue(contextKey{}, call.Context(Context(x.c)))
	}
	x.Record(call, func() {
		x.next(x.c)
		if res := x.c.LastTimeoutErrorResponse(); res != nil { // from a fasthttp.TimeoutHandler
			x.TimedOut(res, &res.Header)
		}
	})
}

func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	c, next := new(fasthttp.RequestCtx), x.next
	c.Init2(x.DetachedConn(), log.Default(), true)
	x.c.Request.CopyTo(&c.Request)
	x.c.Response.Header.CopyTo(&c.Response.Header)
	// Only text is carried over: other values may be closed or reused with the request.
	x.c.VisitUserValuesAll(func(key, value any) {
		if text, ok := value.(string); ok {
			c.SetUserValue(key, strings.Clone(text))
		}
	})
	return func(ctx context.Context, call *routecache.Call) {
		defer c.Response.Reset() // closes a body stream
		defer c.ResetUserValues()
		c.SetUserValue(contextKey{}, ctx)
		var background exchange
		background.start(c, next)
		background.Next(call)
	}
}
