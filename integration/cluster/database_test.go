package cluster_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"
)

// largePath has a page that does not fit in Memcached, compressed or not.
const largePath, largeSize = "/items/large", 1_500_000

// database is what the nodes' handlers query. It sees every handler run.
type database struct {
	url string

	mu       sync.Mutex
	versions map[string]int
	runs     map[string][]run
	gates    map[string]chan struct{}
	delay    time.Duration
}

type run struct {
	pid int
	at  time.Time
}

func newDatabase(t *testing.T) *database {
	db := &database{versions: map[string]int{}, runs: map[string][]run{}, gates: map[string]chan struct{}{}}
	server := httptest.NewServer(db)
	t.Cleanup(server.Close)
	db.url = server.URL
	return db
}

// ServeHTTP reads the row first and is slow afterwards, so that a write can overtake it.
func (db *database) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := r.URL.Path
	pid, _ := strconv.Atoi(r.FormValue("pid"))
	db.mu.Lock()
	db.runs[path] = append(db.runs[path], run{pid, time.Now()})
	page := fmt.Appendf(nil, "%s version %d run %d\n", path, db.versions[path], len(db.runs[path]))
	gate, delay := db.gates[path], db.delay
	delete(db.gates, path)
	db.mu.Unlock()

	time.Sleep(delay)
	if gate != nil {
		select {
		case <-gate:
		case <-r.Context().Done():
		}
	}
	if path == largePath {
		page = append(page, noise(largeSize)...)
	}
	_, _ = w.Write(page)
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

// hold makes the next run for path wait for release.
func (db *database) hold(path string) (release func()) {
	db.mu.Lock()
	defer db.mu.Unlock()
	gate := make(chan struct{})
	db.gates[path] = gate
	return func() { close(gate) }
}

func (db *database) slowDown(delay time.Duration) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.delay = delay
}

// update changes the row and returns its new version.
func (db *database) update(path string) int {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.versions[path]++
	return db.versions[path]
}

func (db *database) runsOf(path string) []run {
	db.mu.Lock()
	defer db.mu.Unlock()
	return slices.Clone(db.runs[path])
}
