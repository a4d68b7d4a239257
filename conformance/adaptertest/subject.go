package adaptertest

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// patience limits every wait for something that must happen.
const patience = 30 * time.Second

// subject is the adapter under test, in one check.
type subject struct {
	// TB takes the failures. It is t, except where the suite itself is tested.
	testing.TB
	t       *testing.T
	ctx     context.Context // ends with the check
	adapter Adapter
	cfg     config
}

func newSubject(tb testing.TB, t *testing.T, adapter Adapter, cfg config) *subject {
	return &subject{TB: tb, t: t, ctx: t.Context(), adapter: adapter, cfg: cfg}
}

func (s *subject) has(f Feature) bool { return !slices.Contains(s.adapter.Lacks, f) }

func (s *subject) needs(features ...Feature) {
	s.Helper()
	for _, f := range features {
		if !s.has(f) {
			s.Skipf("the adapter lacks %s", f)
		}
	}
}

func (s *subject) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// eventually polls for what no event announces.
func (s *subject) eventually(what string, done func() bool) {
	s.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Fatalf("timed out waiting until %s", what)
		}
	}
}

func receive[T any](s *subject, what string, from <-chan T) T {
	s.Helper()
	select {
	case v := <-from:
		return v
	case <-time.After(patience):
		s.Fatalf("timed out waiting until %s", what)
		panic("unreachable")
	}
}

// gate holds handlers until it opens or the check ends.
type gate struct {
	context.Context
	open context.CancelFunc
}

func (s *subject) gate() gate {
	ctx, open := context.WithCancel(s.ctx)
	return gate{ctx, open}
}

func (g gate) wait() { <-g.Done() }

func (s *subject) store() routecache.Store {
	if s.cfg.store != nil {
		return s.cfg.store(s.t)
	}
	return memorystore.New()
}

func (s *subject) engine(opts ...routecache.EngineOption) *routecache.Engine {
	s.Helper()
	if s.cfg.l1 {
		opts = append(opts, routecache.L1(memorystore.New()))
	}
	return s.engineOn(s.store(), opts...)
}

func (s *subject) engineOn(store routecache.Store, opts ...routecache.EngineOption) *routecache.Engine {
	s.Helper()
	engine, err := routecache.New(store, append([]routecache.EngineOption{
		routecache.KeyPrefix("adaptertest:" + rand.Text() + ":"),
		routecache.Logger(slog.New(slog.DiscardHandler)),
		// A busy machine must not pass for a failing store, nor a wait end by its limit.
		routecache.StoreTimeout(patience), routecache.MaxWait(2 * patience),
	}, opts...)...)
	s.must(err)
	s.Cleanup(func() { _ = engine.Close() }) // it may report a store that the check broke
	return engine
}

// site is a running app, with a client.
type site struct {
	*subject
	engine *routecache.Engine
	tls    *tls.Config // set it before start
	addr   string
	url    string
	client *http.Client

	runs     atomic.Int64 // of the handlers from counted
	arrivals atomic.Int64 // at the layer from door
	narrow   atomic.Bool  // the next connection gets a small send buffer
}

func (s *subject) site(opts ...routecache.EngineOption) *site {
	s.Helper()
	return &site{subject: s, engine: s.engine(opts...)}
}

func (a *site) start(root Group) *site {
	a.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	a.must(err)
	l = &narrowing{l, &a.narrow}
	a.addr = l.Addr().String()
	if a.url = "http://" + a.addr; a.tls != nil {
		l, a.url = tls.NewListener(l, a.tls), "https://"+a.addr
	}
	stop := a.adapter.Serve(App{Engine: a.engine, Root: root}, l)
	a.Cleanup(func() {
		stop()
		_ = l.Close() // most servers have closed it
	})
	a.connect(nil)
	return a
}

// connect gives the site a new client.
func (a *site) connect(secure *tls.Config) {
	var dialer net.Dialer
	var open sync.Map
	transport := &http.Transport{
		DisableCompression: true, MaxIdleConnsPerHost: 16, TLSClientConfig: secure, ForceAttemptHTTP2: true,
		DialContext: func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, addr)
			if err == nil {
				open.Store(conn, nil)
			}
			return conn, err
		},
	}
	a.client = &http.Client{
		Transport: transport, Timeout: patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	a.Cleanup(func() { // a server's shutdown may wait for them
		transport.CloseIdleConnections()
		for conn := range open.Range {
			_ = conn.(net.Conn).Close()
		}
	})
}

type narrowing struct {
	net.Listener
	next *atomic.Bool
}

func (l *narrowing) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil && l.next.Swap(false) {
		err = conn.(*net.TCPConn).SetWriteBuffer(4 << 10)
	}
	return conn, err
}

func (a *site) ran(want int) {
	a.Helper()
	if got := a.runs.Load(); got != int64(want) {
		a.Fatalf("the handler ran %d times, want %d", got, want)
	}
}

func (a *site) awaitRuns(n int) {
	a.Helper()
	a.eventually("the handler has started as often as it should", func() bool { return a.runs.Load() >= int64(n) })
}
