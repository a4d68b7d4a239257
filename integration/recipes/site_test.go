// Package recipes_test runs the recipes of docs/recipes.md over real sockets.
package recipes_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"

	ginrc "github.com/routecache/routecache/adapters/gin"
	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func init() { gin.SetMode(gin.ReleaseMode) }

// site is an app with a global cache, as the README sets one up.
type site struct {
	*gin.Engine
	t      *testing.T
	engine *routecache.Engine
	url    string
}

func newSite(t *testing.T, opts ...routecache.EngineOption) *site {
	engine, err := routecache.New(memorystore.New(), opts...)
	must(t, err)
	t.Cleanup(func() { must(t, engine.Close()) })
	s := &site{Engine: gin.New(), t: t, engine: engine}
	s.Use(ginrc.Middleware(engine))
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

type head struct {
	StatusCode int
	Header     http.Header
}

func (s *site) send(method, path, body string, header ...string) (head, string) {
	s.t.Helper()
	req, err := http.NewRequestWithContext(s.t.Context(), method, s.url+path, strings.NewReader(body))
	must(s.t, err)
	for _, line := range header {
		name, value, _ := strings.Cut(line, ": ")
		req.Header.Add(name, value)
	}
	res, err := http.DefaultClient.Do(req)
	must(s.t, err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	must(s.t, err)
	return head{res.StatusCode, res.Header}, string(text)
}

// answers checks a response's X-Cache and body, which want has with a space between them.
func (s *site) answers(want, method, path, body string, header ...string) head {
	s.t.Helper()
	res, text := s.send(method, path, body, header...)
	if got := res.Header.Get("X-Cache") + " " + text; got != want {
		s.t.Fatalf("%s %s %s %q: got %q (%s), want %q", method, path, body, header, got, res.Header.Get("Cache-Status"), want)
	}
	return res
}

func (s *site) get(want, path string, header ...string) head {
	s.t.Helper()
	return s.answers(want, http.MethodGet, path, "", header...)
}

func (s *site) refuses(path string, header ...string) {
	s.t.Helper()
	if res, text := s.send(http.MethodGet, path, "", header...); res.StatusCode != http.StatusUnauthorized || text != "" {
		s.t.Fatalf("GET %s %q: got %d %q, want a bare 401", path, header, res.StatusCode, text)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
