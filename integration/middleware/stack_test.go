// Package middleware_test runs the cache beside each framework's usual middleware.
package middleware_test

import (
	"compress/gzip"
	"context"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// ware names a kind of middleware. Each framework supplies its usual one.
type ware int

const (
	gzipWare ware = iota
	corsWare
	requestIDWare
	recoveryWare
	timeoutWare
	loggerWare
	sessionWare
	visitorWare // sessions, and a new one for every visitor
	authWare
)

// placing is where that middleware stands.
type placing string

const (
	outsideCache placing = "Outside"
	insideCache  placing = "Inside"
	withoutCache placing = "NoCache"
)

const (
	shopOrigin, blogOrigin = "https://shop.example", "https://blog.example"
	account, password      = "admin", "secret"
)

var (
	pageText   = strings.Repeat("All work and no play. ", 200)
	sessionKey = []byte("0123456789abcdef0123456789abcdef")
)

// stack builds an app on net/http with these routes:
//
//	/page    calls rig.work, and sends pageText or, if that fails, a 503
//	/login   puts the query into the session, and sends "welcome"
//	/whoami  sends "user " and what the session has
type stack func(*rig) http.Handler

// rig is one running app.
type rig struct {
	t       *testing.T
	ware    ware
	placing placing
	engine  *routecache.Engine
	timeout time.Duration
	url     string
	client  *http.Client

	runs          atomic.Int32
	panics, hangs atomic.Bool
	logged        chan logLine
}

type logLine struct{ status, size int }

func (s stack) start(t *testing.T, r *rig, opts ...routecache.EngineOption) *rig {
	t.Helper()
	engine, err := routecache.New(memorystore.New(), opts...)
	if err != nil {
		t.Fatal(err)
	}
	r.t, r.engine, r.logged = t, engine, make(chan logLine, 16)
	server := httptest.NewUnstartedServer(s(r))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Start()
	r.url, r.client = server.URL, server.Client()
	r.client.Transport.(*http.Transport).DisableCompression = true
	t.Cleanup(func() {
		server.Close()
		_ = engine.Close()
	})
	return r
}

// arranged returns the app's middleware, outermost first.
func arranged[M any](r *rig, cache M, others ...M) []M {
	switch r.placing {
	case outsideCache:
		return append(others, cache)
	case insideCache:
		return append([]M{cache}, others...)
	}
	return others
}

func (r *rig) work(ctx context.Context) error {
	if r.runs.Add(1); r.panics.Load() {
		panic("broken")
	}
	if r.hangs.Load() {
		<-ctx.Done()
		return ctx.Err()
	}
	return nil
}

// answer is a response with its body decoded.
type answer struct {
	status int
	header http.Header
	body   string
	size   int // on the wire
}

func (a answer) cache() string { return a.header.Get("X-Cache") }

func (a answer) cookie() string {
	pair, _, _ := strings.Cut(a.header.Get("Set-Cookie"), ";")
	return pair
}

func (r *rig) get(path string, header ...string) answer {
	r.t.Helper()
	req, err := http.NewRequestWithContext(r.t.Context(), http.MethodGet, r.url+path, nil)
	if err != nil {
		r.t.Fatal(err)
	}
	for i := 0; i < len(header); i += 2 {
		if header[i+1] != "" {
			req.Header.Set(header[i], header[i+1])
		}
	}
	res, err := r.client.Do(req)
	if err != nil {
		r.t.Fatal(err)
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	size := len(body)
	if err == nil && size > 0 && res.Header.Get("Content-Encoding") == "gzip" {
		var z *gzip.Reader
		if z, err = gzip.NewReader(strings.NewReader(string(body))); err == nil {
			body, err = io.ReadAll(z)
		}
	}
	if err != nil {
		r.t.Fatalf("GET %s %q: %v", path, header, err)
	}
	return answer{res.StatusCode, res.Header, string(body), size}
}

// page gets /page, which must be whole and have this X-Cache, unless that is empty.
func (r *rig) page(cache string, header ...string) answer {
	r.t.Helper()
	a := r.get("/page", header...)
	if a.status != http.StatusOK || a.body != pageText || cache != "" && a.cache() != cache {
		r.t.Fatalf("with %q: status %d, %d bytes, %v; want the page and %q", header, a.status, len(a.body), a.header, cache)
	}
	return a
}

func (r *rig) nextLogLine() logLine {
	r.t.Helper()
	select {
	case line := <-r.logged:
		return line
	case <-time.After(time.Minute):
		r.t.Fatal("nothing was logged")
		return logLine{}
	}
}
