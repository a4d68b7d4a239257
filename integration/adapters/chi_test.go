package adapters_test

import (
	"net"
	"net/http"
	"testing"

	"github.com/go-chi/chi/v5"

	chirc "github.com/routecache/routecache/adapters/chi"
	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
)

func TestChi(t *testing.T) { runOnEveryStore(t, adaptertest.Adapter{Serve: chiServe}) }

func chiServe(app adaptertest.App, l net.Listener) func() {
	r := chi.NewRouter()
	chiGroup(app.Engine, r, app.Root, "")
	return serveHTTP(r, l)
}

// chiGroup makes an ordinary group with Group, which has no prefix of its own.
func chiGroup(engine *routecache.Engine, r chi.Router, g adaptertest.Group, prefix string) {
	r.Use(chiLayers(engine, g.Use)...)
	for _, route := range g.Routes {
		handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_ = route.Handler(&chiContext{httpContext{w, r}})
		})
		with := r.With(chiLayers(engine, route.Use)...)
		if with.Method(route.Method, prefix+route.Pattern, handler); route.Method == http.MethodGet {
			with.Head(prefix+route.Pattern, handler)
		}
	}
	for _, inner := range g.Groups {
		if inner.Mount {
			r.Route(prefix+inner.Prefix, func(r chi.Router) { chiGroup(engine, r, inner, "") })
		} else {
			r.Group(func(r chi.Router) { chiGroup(engine, r, inner, prefix+inner.Prefix) })
		}
	}
}

func chiLayers(engine *routecache.Engine, layers []adaptertest.Layer) (chain chi.Middlewares) {
	for _, layer := range layers {
		switch layer.Kind {
		case adaptertest.Cache:
			chain = append(chain, chirc.Middleware(engine, layer.Options...))
		case adaptertest.Invalidate:
			chain = append(chain, invalidator(layer, chirc.Invalidate, chirc.InvalidateTags)(engine, layer.Patterns...))
		case adaptertest.Plain:
			chain = append(chain, httpMiddleware(layer))
		}
	}
	return chain
}

type chiContext struct{ httpContext }

func (c *chiContext) Param(name string) string { return chi.URLParam(c.r, name) }
