package cluster_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/integration/internal/servers"
)

var client = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 64}}

// site is a store, a database and the nodes that share them.
type site struct {
	t        *testing.T
	cfg      config
	db       *database
	servers  servers.Group
	sentinel *servers.SentinelSet
	nodes    []*node
}

func newSite(t *testing.T, cfg config, nodes int) *site {
	t.Helper()
	s := &site{t: t, db: newDatabase(t)}
	switch cfg.Store {
	case single:
		s.servers = servers.Group{servers.Redis(t)}
	case memcached:
		s.servers = servers.Group{servers.Memcached(t), servers.Memcached(t)}
	case sharded:
		s.servers = servers.Cluster(t)
	case ring:
		s.servers = servers.Ring(t)
	case sentinel:
		s.sentinel = servers.Sentinel(t)
		s.servers = servers.Group{s.sentinel.Sentinel}
	}
	cfg.Addrs, cfg.Database, cfg.TTL = s.servers.Addrs(), s.db.url, cmp.Or(cfg.TTL, 10*time.Minute)
	s.cfg = cfg
	for range nodes {
		s.add(cfg)
	}
	return s
}

// onStores runs test on a site of each kind, side by side.
func onStores(t *testing.T, cfg config, nodes int, kinds []kind, test func(*testing.T, *site)) {
	t.Parallel()
	for _, store := range kinds {
		t.Run(string(store), func(t *testing.T) {
			t.Parallel()
			cfg := cfg
			cfg.Store = store
			test(t, newSite(t, cfg, nodes))
		})
	}
}

var (
	bothStores = []kind{single, memcached}
	allStores  = []kind{single, sentinel, sharded, ring, memcached}
)

type node struct {
	*servers.Process
	t               *testing.T
	name            string
	pid             int
	public, control string
}

// add starts a node on the next framework. Which is first depends on the test,
// so that small sites too cover them all.
func (s *site) add(cfg config) *node { return s.start(os.Args[0], cfg) }

// start is add for a program that may be another build of these tests.
func (s *site) start(program string, cfg config) *node {
	t := s.t
	t.Helper()
	names := slices.Sorted(maps.Keys(frameworks))
	cfg.Framework = names[(len(t.Name())+len(s.nodes))%len(names)]
	text, _ := json.Marshal(cfg)
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	cmd := exec.Command(program)
	cmd.Env, cmd.Stderr = append(os.Environ(), nodeVariable+"="+string(text)), log
	out, err := cmd.StdoutPipe()
	must(t, err)

	n := &node{Process: servers.Start(t, cmd), t: t, name: fmt.Sprintf("node %d (%s)", len(s.nodes), cfg.Framework), pid: cmd.Process.Pid}
	t.Cleanup(func() {
		n.Kill()
		if output, _ := os.ReadFile(log.Name()); t.Failed() || bytes.Contains(output, []byte("DATA RACE")) {
			t.Errorf("log of %s:\n%s", n.name, output)
		}
	})
	_, err = fmt.Fscan(out, &n.public, &n.control)
	must(t, err)
	s.nodes = append(s.nodes, n)
	return n
}

// addBehindProxy starts a node whose traffic with the first server can be watched.
func (s *site) addBehindProxy() (*node, *servers.Proxy) {
	proxy, cfg := servers.NewProxy(s.t, s.servers[0]), s.cfg
	cfg.Addrs = append([]string{proxy.Addr}, cfg.Addrs[1:]...)
	return s.add(cfg), proxy
}

// awaitSubscribers returns once every node listens to a single Redis.
func (s *site) awaitSubscribers() {
	if s.cfg.Store == single {
		until(s.t, "all nodes have subscribed", func() bool {
			return strings.Count(s.servers[0].Do("CLIENT LIST TYPE pubsub"), "\n") == len(s.nodes)
		})
	}
}

func (s *site) awaitRuns(path string, want int) {
	s.t.Helper()
	until(s.t, "the handler has started", func() bool { return len(s.db.runsOf(path)) >= want })
}

func (s *site) expectRuns(path string, want int) {
	s.t.Helper()
	if got := len(s.db.runsOf(path)); got != want {
		s.t.Fatalf("the handler of %s ran %d times, want %d", path, got, want)
	}
}

// page is a response, taken apart.
type page struct {
	version, run int
	cache        string // X-Cache
	status       string // Cache-Status
	body         []byte
}

func send(method, url string, body []byte) (http.Header, []byte, error) {
	req, err := http.NewRequest(method, "http://"+url, bytes.NewReader(body))
	if err != nil {
		return nil, nil, err
	}
	req.Host = "shop.test" // as behind a load balancer
	res, err := client.Do(req)
	if err != nil {
		return nil, nil, err
	}
	defer res.Body.Close()
	if body, err = io.ReadAll(res.Body); err == nil && res.StatusCode >= 300 {
		err = fmt.Errorf("%s %s: %s: %s", method, url, res.Status, body)
	}
	return res.Header, body, err
}

func (n *node) try(path string) (page, error) {
	header, body, err := send(http.MethodGet, n.public+path, nil)
	if err != nil {
		return page{}, fmt.Errorf("%s: %w", n.name, err)
	}
	p := page{cache: header.Get("X-Cache"), status: header.Get("Cache-Status"), body: body}
	if _, err := fmt.Fscanf(bytes.NewReader(body), path+" version %d run %d\n", &p.version, &p.run); err != nil || header.Get("Cache-Tag") != "" {
		return p, fmt.Errorf("%s answered %s with %v and %.60q", n.name, path, header, body)
	}
	return p, nil
}

func (n *node) get(path string) page {
	n.t.Helper()
	p, err := n.try(path)
	must(n.t, err)
	return p
}

func (n *node) expect(path, cache string, version int) page {
	n.t.Helper()
	p := n.get(path)
	if p.cache != cache || p.version != version {
		n.t.Fatalf("%s: %s is a %s of version %d (%s), want a %s of version %d", n.name, path, p.cache, p.version, p.status, cache, version)
	}
	return p
}

func (n *node) put(path string) error {
	_, _, err := send(http.MethodPut, n.public+path, nil)
	return err
}

func (n *node) invalidate(in invalidation) error {
	body, _ := json.Marshal(in)
	_, _, err := send(http.MethodPost, n.control+"/invalidate", body)
	return err
}

func (n *node) invalidatePath(path string) error {
	return n.invalidate(invalidation{Routes: []string{path}})
}

func (n *node) invalidatePattern(path string) error {
	return n.invalidatePath(filepath.Dir(path) + "/:id")
}

func (n *node) invalidateTag(path string) error {
	return n.invalidate(invalidation{Tags: []string{tagOf(path)}})
}

func (n *node) state() (state nodeState) {
	n.t.Helper()
	_, body, err := send(http.MethodGet, n.control+"/state", nil)
	must(n.t, err)
	must(n.t, json.Unmarshal(body, &state))
	return state
}

func (n *node) route(collection string) routecache.RouteStats {
	n.t.Helper()
	for _, route := range n.state().Routes {
		if strings.HasPrefix(route.Route, collection) {
			return route
		}
	}
	n.t.Fatalf("%s has not served %s", n.name, collection)
	return routecache.RouteStats{}
}

// burst sends each node perNode requests at once. The result waits for the pages.
func burst(t *testing.T, path string, perNode int, nodes ...*node) func() []page {
	pages, errs := make([]page, perNode*len(nodes)), make([]error, perNode*len(nodes))
	var wg sync.WaitGroup
	for i := range pages {
		wg.Go(func() { pages[i], errs[i] = nodes[i%len(nodes)].try(path) })
	}
	return func() []page {
		t.Helper()
		wg.Wait()
		must(t, cmp.Or(errs...))
		return pages
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func until(t *testing.T, what string, done func() bool) {
	t.Helper()
	servers.Eventually(t, what, func() error {
		if !done() {
			return os.ErrDeadlineExceeded
		}
		return nil
	})
}
