package adapters_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestHTTP(t *testing.T) { runOnEveryStore(t, adaptertest.Adapter{Serve: muxServe}) }

func muxServe(app adaptertest.App, l net.Listener) func() {
	return serveHTTP(muxGroup(app.Engine, app.Root, ""), l)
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
			h = invalidator(layer, httprc.Invalidate, httprc.InvalidateTags)(engine, layer.Patterns...)(h)
		case adaptertest.Plain:
			if h = httpMiddleware(layer)(h); mux != nil {
				h = httprc.WithMux(h, mux)
			}
		}
	}
	return h
}

// httpSite is a real server, for what only net/http can do.
type httpSite struct {
	*testing.T
	engine *routecache.Engine
	server *httptest.Server
}

func newHTTPSite(t *testing.T, build func(*routecache.Engine) http.Handler) httpSite {
	engine, err := routecache.New(memorystore.New())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = engine.Close() })
	server := httptest.NewServer(build(engine))
	t.Cleanup(server.Close)
	return httpSite{t, engine, server}
}

// expect returns the response's header and trailer.
func (s httpSite) expect(path, cache, body string) (header, trailer http.Header) {
	s.Helper()
	res, err := s.server.Client().Get(s.server.URL + path)
	if err != nil {
		s.Fatal(err)
	}
	defer res.Body.Close()
	got, err := io.ReadAll(res.Body)
	if err != nil || string(got) != body || res.Header.Get("X-Cache") != cache {
		s.Fatalf("%s: got %.80q, %v, %v, want %.80q and %s", path, got, res.Header, err, body, cache)
	}
	return res.Header, res.Trailer
}

func TestHTTPHiddenRouters(t *testing.T) {
	type wrapper = func(http.Handler) http.Handler
	mount := func(h http.Handler) http.Handler {
		mux := http.NewServeMux()
		mux.Handle("/api/", http.StripPrefix("/api", h))
		return mux
	}
	for name, build := range map[string]func(cache wrapper, api http.Handler) http.Handler{
		"OutsideStripPrefix": func(cache wrapper, api http.Handler) http.Handler { return cache(mount(api)) },
		"InsideStripPrefix":  func(cache wrapper, api http.Handler) http.Handler { return mount(cache(api)) },
		"OnBothSides":        func(cache wrapper, api http.Handler) http.Handler { return cache(mount(cache(api))) },
		"WithoutWithMux": func(cache wrapper, api http.Handler) http.Handler {
			return cache(http.HandlerFunc(mount(api).ServeHTTP))
		},
	} {
		t.Run(name, func(t *testing.T) {
			var runs atomic.Int64
			api := http.NewServeMux()
			api.HandleFunc("GET /items/{id}", func(w http.ResponseWriter, r *http.Request) {
				fmt.Fprint(w, r.PathValue("id"), ":", runs.Add(1))
			})
			s := newHTTPSite(t, func(engine *routecache.Engine) http.Handler { return build(httprc.Middleware(engine), api) })
			for i, route := range []string{"/api/items/{id}", "/api/items/7", "/api", "/"} {
				body := fmt.Sprint("7:", i+1)
				s.expect("/api/items/7", "MISS", body)
				if err := s.engine.InvalidateRoute(t.Context(), "/other/{id}", "/api/items/8"); err != nil {
					t.Fatal(err)
				}
				s.expect("/api/items/7", "HIT", body)
				if err := s.engine.InvalidateRoute(t.Context(), route); err != nil {
					t.Fatal(err)
				}
			}
			s.expect("/api/items/7", "MISS", "7:5")
		})
	}
}

func cachedHTTP(t *testing.T, h http.HandlerFunc, opts ...routecache.Option) httpSite {
	return newHTTPSite(t, func(engine *routecache.Engine) http.Handler { return httprc.Middleware(engine, opts...)(h) })
}

func TestHTTPResponseController(t *testing.T) {
	s := cachedHTTP(t, func(w http.ResponseWriter, _ *http.Request) {
		control, deadline := http.NewResponseController(w), time.Now().Add(time.Minute)
		fmt.Fprint(w, control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline), control.EnableFullDuplex())
	})
	s.expect("/", "MISS", "<nil> <nil> <nil>")
	s.expect("/", "HIT", "<nil> <nil> <nil>")
}

func TestHTTPFiles(t *testing.T) {
	dir, small, large := t.TempDir(), strings.Repeat("s", 50_000), strings.Repeat("l", 200_000)
	for name, content := range map[string]string{"small.css": small, "large.css": large} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s := cachedHTTP(t, http.FileServerFS(os.DirFS(dir)).ServeHTTP, routecache.MaxBodySize(100_000))
	first, _ := s.expect("/small.css", "MISS", small)
	second, _ := s.expect("/small.css", "HIT", small)
	for _, name := range []string{"Content-Type", "Content-Length", "Last-Modified", "Accept-Ranges"} {
		if first.Get(name) == "" || first.Get(name) != second.Get(name) {
			t.Errorf("%s is %q on the miss and %q on the hit", name, first[name], second[name])
		}
	}
	s.expect("/large.css", "MISS", large)
	s.expect("/large.css", "MISS", large)
}

func TestHTTPHeaderAfterTheBody(t *testing.T) {
	s := cachedHTTP(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "body")
		if w.Header().Set("X-Late", "ignored"); r.URL.Path == "/trailer" {
			_ = http.NewResponseController(w).Flush()
			w.Header().Set(http.TrailerPrefix+"X-Sum", "1")
		}
	})
	for _, cache := range []string{"MISS", "HIT"} {
		if header, _ := s.expect("/", cache, "body"); header["X-Late"] != nil {
			t.Errorf("a field set after the body was sent on the %s", cache)
		}
		if _, trailer := s.expect("/trailer", "MISS", "body"); trailer.Get("X-Sum") != "1" {
			t.Errorf("the unannounced trailer is %v", trailer)
		}
	}
}
