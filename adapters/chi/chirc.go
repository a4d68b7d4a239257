// Package chirc is the routecache adapter for chi:
//
//	r := chi.NewRouter()
//	r.Use(chirc.Middleware(engine))
//	r.With(chirc.Middleware(engine, routecache.Tags("product:{id}"))).Get("/products/{id}", showProduct)
//	r.With(chirc.Invalidate(engine, "/products")).Post("/products", createProduct)
//
// The route is looked up before chi does so, so middleware that changes routing
// (StripSlashes, CleanPath, URLFormat, GetHead) belongs in front of the cache.
// A function given to an option gets the http.Request from [httprc.Request].
package chirc

import (
	"context"
	"net/http"
	"sync"

	"github.com/go-chi/chi/v5"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// Middleware caches the responses of the handlers after it. It panics if an option is invalid.
func Middleware(engine *routecache.Engine, opts ...routecache.Option) func(http.Handler) http.Handler {
	return wrap(routecache.NewMiddleware(engine, opts...))
}

// Invalidate drops the responses under patterns after a successful write, before its
// client sees the response. It panics unless each pattern starts with a slash.
func Invalidate(engine *routecache.Engine, patterns ...string) func(http.Handler) http.Handler {
	return wrap(routecache.NewInvalidator(engine, patterns...))
}

func wrap(m *routecache.Middleware) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler { return &handler{m: m, next: next} }
}

type handler struct {
	m      *routecache.Middleware
	next   http.Handler
	mounts sync.Map // mountPoint to chi.Routes or nil
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := exchanges.Get().(*exchange)
	x.h = h
	h.m.Serve(x, x.Start(w, r))
	x.End()
	x.h, x.routed = nil, false
	exchanges.Put(x)
}

type exchange struct {
	httprc.Exchange
	h *handler

	routed  bool
	pattern string
	ahead   chi.Context // what the routers behind this middleware will match
}

func (x *exchange) Next(call *routecache.Call) { x.Run(call, x.h.next) }

func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	fork, next, route := x.Fork(), x.h.next, chi.RouteContext(x.R.Context())
	if route != nil {
		route = route.Clone() // chi pools it
	}
	return func(ctx context.Context, call *routecache.Call) {
		if route != nil {
			if method := call.Method(); method != "" {
				route.RouteMethod = method
			}
			ctx = context.WithValue(ctx, chi.RouteCtxKey, route)
		}
		fork(ctx).Run(call, next)
	}
}
