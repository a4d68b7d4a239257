package adapters_test

import (
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

func TestHTTP(t *testing.T) {
	runOnEveryStore(t, adaptertest.Adapter{Serve: func(app adaptertest.App, l net.Listener) func() {
		return serveHTTP(muxGroup(app.Engine, app.Root, ""), l)
	}})
}

// muxGroup gives each group a ServeMux of its own, which sees whole paths.
func muxGroup(engine *routecache.Engine, g adaptertest.Group, prefix string) http.Handler {
	mux := http.NewServeMux()
	prefix += g.Prefix
	for _, r := range g.Routes {
		pattern := r.Method + " " + prefix + strings.Replace(r.Pattern, "*", "{rest...}", 1)
		mux.Handle(pattern, muxChain(engine, r.Use, httpHandler(r.Handler), nil))
	}
	for _, inner := range g.Groups {
		mux.Handle(prefix+inner.Prefix+"/", muxGroup(engine, inner, prefix))
	}
	return muxChain(engine, g.Use, mux, mux)
}

// muxChain puts layers in front of h, which is mux unless that is nil.
func muxChain(engine *routecache.Engine, layers []adaptertest.Layer, h http.Handler, mux *http.ServeMux) http.Handler {
	for _, layer := range slices.Backward(layers) {
		switch layer.Kind {
		case adaptertest.Cache:
			h = httprc.Middleware(engine, layer.Options...)(h)
		case adaptertest.Invalidate:
			h = httprc.Invalidate(engine, layer.Patterns...)(h)
		case adaptertest.Plain:
			if h = httpMiddleware(layer)(h); mux != nil {
				h = httprc.WithMux(h, mux)
			}
		}
	}
	return h
}
