// Package echorc is the routecache adapter for Echo v5:
//
//	e := echo.New()
//	e.Use(echorc.Middleware(engine))
//	e.GET("/products/:id", showProduct, echorc.Middleware(engine, routecache.Tags("product:{id}")))
//	e.POST("/products", createProduct, echorc.Invalidate(engine, "/products"))
//
// Install it with Use, not Pre: no route has matched yet in Pre, so nothing is cached there.
//
// An error that a handler returns goes on to outer middleware unchanged, and is never
// stored. Nor is the response of a handler that wrote nothing.
package echorc

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/labstack/echo/v5"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// Middleware caches the responses of the handlers after it. It panics if an option is invalid.
func Middleware(engine *routecache.Engine, opts ...routecache.Option) echo.MiddlewareFunc {
	return wrap(engine, routecache.NewMiddleware(engine, opts...))
}

// Invalidate drops the responses under patterns after a successful write, before its
// client sees the response. It panics unless each pattern starts with a slash.
func Invalidate(engine *routecache.Engine, patterns ...string) echo.MiddlewareFunc {
	return wrap(engine, routecache.NewInvalidator(engine, patterns...))
}

// InvalidateTags is like [Invalidate] for the responses and values that have any of tags. In a
// tag, {name} stands for a route parameter. It panics if a tag is empty or malformed.
func InvalidateTags(engine *routecache.Engine, tags ...string) echo.MiddlewareFunc {
	return wrap(engine, routecache.NewTagInvalidator(engine, tags...))
}

// Context returns the Echo context behind r, for a function given to an option, or nil if
// r comes from another framework.
func Context(r *routecache.Request) *echo.Context {
	if x, ok := r.Exchange().(*exchange); ok {
		return x.c
	}
	return nil
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

type middleware struct {
	engine *routecache.Engine
	self   echo.MiddlewareFunc
}

func wrap(engine *routecache.Engine, m *routecache.Middleware) echo.MiddlewareFunc {
	mw := &middleware{engine: engine}
	mw.self = func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c *echo.Context) error {
			x := exchanges.Get().(*exchange)
			x.mw, x.c, x.next = mw, c, next
			m.Serve(x, x.addScheme(x.Start(c.Response(), c.Request())))
			err := x.err
			x.End()
			x.mw, x.c, x.next, x.err = nil, nil, nil, nil
			exchanges.Put(x)
			return err
		}
	}
	return mw.self
}

type exchange struct {
	httprc.Exchange
	mw   *middleware
	c    *echo.Context
	next echo.HandlerFunc
	err  error // for outer middleware

	detached bool     // this is a background run
	proxies  []string // addresses that Echo has believed; kept between requests
}

// Route allows for Echo naming the nearest path even when it answers 404 or 405.
func (x *exchange) Route() routecache.Route {
	if method := routeMethod(x.c); method == "" || method == echo.RouteNotFound {
		return routecache.Route{}
	}
	return routecache.Route{Pattern: x.c.Path()}
}

func (x *exchange) Param(name string) (string, bool) {
	value, ok := x.c.PathValues().Get(name)
	// Values are cut from RawPath where there is one, unless the router is set to decode them.
	if decoded, err := url.PathUnescape(value); err == nil && strings.Contains(x.R.URL.RawPath, value) {
		value = decoded
	}
	return value, ok
}

// callKey holds the running call in the Echo context as well, in case middleware replaces
// the request's context outright.
const callKey = "routecache/call"

func (x *exchange) Outer() *routecache.Call {
	call := x.Exchange.Outer()
	if call == nil {
		call, _ = x.c.Get(callKey).(*routecache.Call)
	}
	return call
}

func (x *exchange) Send(res *routecache.Response) {
	if x.err = res.Err; x.err == nil {
		x.Exchange.Send(res)
		return
	}
	for i := range res.Header {
		res.Header[i].Apply(x.W.Header())
	}
}

var (
	errUnwritten = errors.New("routecache: the handler left its response to outer middleware")
	errRerouted  = errors.New("routecache: the request was routed again behind the cache")
)

// Next gives the chain a Response of its own. Hooks that are registered behind the cache
// then run before the head is recorded, and those in front of it afterwards.
func (x *exchange) Next(call *routecache.Call) {
	c := x.c
	if call == nil {
		x.err = x.next(c)
		return
	}
	if call.Attach() {
		defer c.Set(callKey, c.Get(callKey))
		c.Set(callKey, call)
	}
	inner, watch := x.newResponse(call.Recording())
	writer, discarded := c.Response(), false
	outer, _ := echo.UnwrapResponse(writer)
	if inner.Status = http.StatusOK; outer != nil {
		inner.Status = outer.Status
	}
	defer func() {
		c.SetResponse(writer)
		c.SetRequest(x.Restore(call, c.Request()))
		if !discarded && !inner.Committed && outer != nil && !outer.Committed {
			handOver(inner, outer)
		}
	}()
	discarded = x.Record(call, func(w *httprc.Writer, r *http.Request) {
		inner.ResponseWriter = w
		c.SetResponse(inner)
		c.SetRequest(r)
		path := c.Path()
		switch x.err = x.next(c); {
		case x.err != nil:
			w.Fail(x.statusOf(x.err, w), x.err)
		case !w.Written():
			w.Fail(http.StatusOK, errUnwritten)
		case !call.Recording():
		case c.Path() != path:
			w.Fail(http.StatusOK, errRerouted)
		case watch.sawFailure(c):
			w.WriteHeader(http.StatusInternalServerError) // too late for the client, but not for the cache
		}
	})
	if discarded && x.err != nil && !x.detached && !inner.Committed {
		x.dropIfGone(x.err)
	}
}

// handOver has inner's hooks run when the error handler, or outer middleware, writes to outer.
func handOver(inner, outer *echo.Response) {
	inner.ResponseWriter, outer.Status = headerOnly(outer.Header()), inner.Status
	outer.Before(func() {
		inner.WriteHeader(outer.Status)
		outer.Status = inner.Status
	})
	outer.After(func() { _, _ = inner.Write(nil) })
}

type headerOnly http.Header

func (h headerOnly) Header() http.Header       { return http.Header(h) }
func (headerOnly) WriteHeader(int)             {}
func (headerOnly) Write(p []byte) (int, error) { return len(p), nil }
