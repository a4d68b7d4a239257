package morestores_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"testing"
	"time"

	fiberv2 "github.com/gofiber/fiber/v2"
	fiberv3 "github.com/gofiber/fiber/v3"

	fiberv2rc "github.com/routecache/routecache/adapters/fiber"
	fiberv3rc "github.com/routecache/routecache/adapters/fiberv3"
	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// nodeConfig is all that a node is told.
type nodeConfig struct {
	Backend  backend
	Prefix   string
	Database string
	Addr     string
	Prefork  int // Fiber's major version, or 0 for net/http
}

// runNode serves GET from the database. A PUT invalidates its path, and a POST to /tags
// the tag in its query. Each response names the process that sent it.
func runNode(cfg nodeConfig) {
	// A busy machine must not be taken for an outage.
	engine, err := routecache.New(cfg.Backend.open(plainly), routecache.KeyPrefix(cfg.Prefix),
		routecache.StoreTimeout(20*time.Second), routecache.MaxWait(time.Minute), routecache.TTL(10*time.Minute))
	check(err)
	pid := strconv.Itoa(os.Getpid())
	query := func(path string) []byte {
		_, page, err := send(http.MethodGet, cfg.Database+path)
		check(err)
		return page
	}
	switch cfg.Prefork {
	case 2:
		app := fiberv2.New(fiberv2.Config{Prefork: true, DisableStartupMessage: true})
		app.Use(func(c *fiberv2.Ctx) error { c.Set("Pid", pid); return c.Next() }, fiberv2rc.Middleware(engine))
		app.Get("/items/:id", func(c *fiberv2.Ctx) error { return c.Send(query(c.Path())) })
		app.Put("/items/:id", fiberv2rc.Invalidate(engine, "/other"), func(c *fiberv2.Ctx) error { return c.SendStatus(http.StatusNoContent) })
		check(app.Listen(cfg.Addr))
	case 3:
		app := fiberv3.New()
		app.Use(func(c fiberv3.Ctx) error { c.Set("Pid", pid); return c.Next() }, fiberv3rc.Middleware(engine))
		app.Get("/items/:id", func(c fiberv3.Ctx) error { return c.Send(query(c.Path())) })
		app.Put("/items/:id", fiberv3rc.Invalidate(engine, "/other"), func(c fiberv3.Ctx) error { return c.SendStatus(http.StatusNoContent) })
		check(app.Listen(cfg.Addr, fiberv3.ListenConfig{EnablePrefork: true, DisableStartupMessage: true}))
	default:
		mux := http.NewServeMux()
		mux.HandleFunc("GET /items/{id}", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Tag", "row"+r.URL.Path)
			_, _ = w.Write(query(r.URL.Path))
		})
		mux.HandleFunc("PUT /items/{id}", func(http.ResponseWriter, *http.Request) {})
		mux.HandleFunc("POST /tags", func(w http.ResponseWriter, r *http.Request) {
			if err := engine.InvalidateTags(r.Context(), r.URL.RawQuery); err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
			}
		})
		check(http.ListenAndServe(cfg.Addr, httprc.Middleware(engine)(mux)))
	}
	os.Exit(0)
}

// client opens a connection for each request, so that Prefork spreads them over its children.
var client = &http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}

func send(method, addrAndPath string) (http.Header, []byte, error) {
	req, err := http.NewRequest(method, "http://"+addrAndPath, nil)
	if err != nil {
		return nil, nil, err
	}
	req.Host = "shop.test" // as behind a load balancer
	res, err := client.Do(req)
	if err != nil {
		return nil, nil, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err == nil && res.StatusCode >= 300 {
		err = fmt.Errorf("%s %s: %s: %s", method, addrAndPath, res.Status, body)
	}
	return res.Header, body, err
}

// site is a database, which sees every handler run, and the nodes in front of it.
type site struct {
	cfg nodeConfig

	mu       sync.Mutex
	versions map[string]int
	runs     map[string]int
	gates    map[string]chan struct{}
}

func newSite(t *testing.T, b backend) *site {
	s := &site{versions: map[string]int{}, runs: map[string]int{}, gates: map[string]chan struct{}{}}
	database := httptest.NewServer(s)
	t.Cleanup(database.Close)
	s.cfg = nodeConfig{Backend: b, Prefix: rand.Text() + ":", Database: database.Listener.Addr().String()}
	return s
}

// ServeHTTP reads the row first and waits afterwards, so that a write can overtake it.
func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := r.URL.Path
	s.mu.Lock()
	s.runs[path]++
	version, gate := s.versions[path], s.gates[path]
	delete(s.gates, path)
	s.mu.Unlock()
	if gate != nil {
		select {
		case <-gate:
		case <-r.Context().Done():
		}
	}
	fmt.Fprint(w, version)
}

// hold makes the next run for path wait for release.
func (s *site) hold(path string) (release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	gate := make(chan struct{})
	s.gates[path] = gate
	return func() { close(gate) }
}

// update changes the row and returns its new version.
func (s *site) update(path string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.versions[path]++
	return s.versions[path]
}

func (s *site) runsOf(path string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.runs[path]
}

type node struct {
	process
	addr string
}

func (s *site) startNode(t *testing.T, env ...string) node {
	t.Helper()
	cfg := s.cfg
	cfg.Addr = "127.0.0.1:" + freePort(t)
	text, err := json.Marshal(cfg)
	must(t, err)
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(append(os.Environ(), env...), nodeVariable+"="+string(text))
	return node{start(t, cmd), awaitListener(t, cfg.Addr)}
}

// page is a response, taken apart.
type page struct {
	version int
	header  http.Header
}

func (n node) get(path string) (page, error) {
	header, body, err := send(http.MethodGet, n.addr+path)
	if err != nil {
		return page{}, err
	}
	version, err := strconv.Atoi(string(body))
	return page{version, header}, err
}

func (n node) put(path string) error {
	_, _, err := send(http.MethodPut, n.addr+path)
	return err
}

func (n node) invalidateTag(path string) error {
	_, _, err := send(http.MethodPost, n.addr+"/tags?row"+path)
	return err
}
