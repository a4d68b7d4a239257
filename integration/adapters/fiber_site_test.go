package adapters_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// fiberApp is an app of either version.
type fiberApp struct {
	// add registers a route, or middleware if method is empty. A layer is a
	// func(fiberContext) error, or comes from cache.
	add    func(method, path string, layers ...any)
	cache  func(...routecache.Option) any
	static func(prefix, dir string)
	server func() *fasthttp.Server
	warmer func(http.Header) func(context.Context, string) error
	locals func(r *routecache.Request, key string) any
}

type fiberSettings struct{ strict, unescape, streamRequests, rawNames, noDefaultType bool }

// fiberVersions gets V3 from that version's file, without which V2 can run on its own fasthttp.
var fiberVersions = map[string]func(*routecache.Engine, fiberSettings) fiberApp{"V2": newFiberApp}

// fiberSite is a fiberApp with one kept-alive connection, so that its buffers are reused.
type fiberSite struct {
	*testing.T
	fiberApp
	engine *routecache.Engine
	runs   atomic.Int32
	addr   string
	conn   net.Conn
	in     *bufio.Reader
}

func onBothFibers(t *testing.T, settings fiberSettings, test func(*fiberSite)) {
	for name, build := range fiberVersions {
		t.Run(name, func(t *testing.T) {
			engine, err := routecache.New(memorystore.New())
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = engine.Close() })
			test(&fiberSite{T: t, fiberApp: build(engine, settings), engine: engine})
		})
	}
}

func (s *fiberSite) must(err error) {
	if s.Helper(); err != nil {
		s.Fatal(err)
	}
}

func (s *fiberSite) use(layers ...any) { s.add("", "/", layers...) }

// count is a handler that answers with the number of its run.
func (s *fiberSite) count(c fiberContext) error { return c.SendString(fmt.Sprint(s.runs.Add(1))) }

func (s *fiberSite) connect() {
	if s.addr == "" {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		s.must(err)
		s.addr = l.Addr().String()
		s.Cleanup(serveFiber(s.server(), l))
	}
	conn, err := net.Dial("tcp", s.addr)
	s.must(err)
	s.must(conn.SetDeadline(time.Now().Add(time.Minute)))
	s.Cleanup(func() { _ = conn.Close() })
	s.conn, s.in = conn, bufio.NewReader(conn)
}

type fiberReply struct {
	s      *fiberSite
	what   string
	status int
	header http.Header
	body   string
	err    error
}

// send writes the request as it is spelled, with the host example.com.
func (s *fiberSite) send(method, target, body string, header ...string) fiberReply {
	if s.Helper(); s.conn == nil {
		s.connect()
	}
	head := strings.Join(append([]string{method + " " + target + " HTTP/1.1", "Host: example.com"}, header...), "\r\n")
	_, err := io.WriteString(s.conn, head+"\r\n\r\n"+body)
	s.must(err)
	r := fiberReply{s: s, what: fmt.Sprint(method, " ", target, " ", header)}
	res, err := http.ReadResponse(s.in, &http.Request{Method: method})
	if r.err = err; err == nil {
		defer res.Body.Close()
		text, err := io.ReadAll(res.Body)
		r.status, r.header, r.body, r.err = res.StatusCode, res.Header, string(text), err
	}
	if r.err != nil {
		s.conn = nil
	}
	return r
}

func (s *fiberSite) get(target string, header ...string) fiberReply {
	s.Helper()
	return s.send(http.MethodGet, target, "", header...)
}

// stores expects a miss and then a hit, both with this body.
func (s *fiberSite) stores(target, body string, header ...string) fiberReply {
	s.Helper()
	s.get(target, header...).is("MISS", body)
	return s.get(target, header...).is("HIT", body)
}

// await asks until the answer has this X-Cache.
func (s *fiberSite) await(outcome string, ask func() fiberReply) fiberReply {
	s.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		r := ask()
		if s.must(r.err); r.header.Get("X-Cache") == outcome {
			return r
		} else if time.Now().After(deadline) {
			s.Fatalf("%s never became a %s: %v", r.what, outcome, r.header)
		}
	}
}

func (r fiberReply) is(outcome, body string) fiberReply {
	if r.s.Helper(); r.err != nil || r.header.Get("X-Cache") != outcome || r.body != body {
		r.s.Errorf("%s: got %d %.80q, %v, %v; want a %s with %.80q", r.what, r.status, r.body, r.header, r.err, outcome, body)
	}
	return r
}

func (r fiberReply) has(name string, lines ...string) fiberReply {
	if r.s.Helper(); fmt.Sprintf("%q", r.header.Values(name)) != fmt.Sprintf("%q", lines) {
		r.s.Errorf("%s: %s is %q, want %q", r.what, name, r.header.Values(name), lines)
	}
	return r
}
