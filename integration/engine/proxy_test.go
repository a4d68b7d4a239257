package engine

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestInFrontOfAReverseProxy(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			addLines(w.Header(), []string{"Location: created?x=1", "Content-Location: http://elsewhere.example/api/kept"})
			w.WriteHeader(http.StatusCreated)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		fmt.Fprint(w, "chunked ")
		if w.(http.Flusher).Flush(); strings.HasSuffix(r.URL.Path, "cut") {
			panic(http.ErrAbortHandler)
		}
		fmt.Fprint(w, r.URL.Path)
	}))
	defer origin.Close()
	target, _ := url.Parse(origin.URL)
	r := newRig(t, memorystore.New(), httputil.NewSingleHostReverseProxy(target).ServeHTTP, routecache.TTL(0))
	front := httptest.NewServer(r.app)
	defer front.Close()

	ask := func(method, path string) string {
		req, _ := http.NewRequestWithContext(t.Context(), method, front.URL+path, nil)
		res, err := front.Client().Do(req)
		if err != nil {
			return "broken"
		}
		defer res.Body.Close()
		body, err := io.ReadAll(res.Body)
		if err != nil {
			return "broken"
		}
		return res.Header.Get("X-Cache") + " " + string(body)
	}
	for _, step := range [][3]string{
		{"GET", "/api/created", "MISS chunked /api/created"},
		{"GET", "/api/kept", "MISS chunked /api/kept"},
		{"GET", "/api/created", "HIT chunked /api/created"},
		{"POST", "/api/new", "BYPASS "},
		{"GET", "/api/created", "MISS chunked /api/created"},
		{"GET", "/api/kept", "HIT chunked /api/kept"},
		{"GET", "/api/cut", "broken"},
		{"GET", "/api/cut", "broken"},
	} {
		equal(t, step[0]+" "+step[1], ask(step[0], step[1]), step[2])
	}
	equal(t, "InvalidateRoute", r.engine.InvalidateRoute(t.Context(), "/api/{name}"), nil)
	equal(t, "a route behind the proxy", ask("GET", "/api/kept"), "MISS chunked /api/kept")
}
