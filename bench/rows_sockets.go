package main

import (
	"bytes"
	"compress/gzip"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
	redisstore "github.com/routecache/routecache/stores/redis"
)

//go:embed wrk.lua
var wrkScript []byte

// setting is how a site runs in a row over sockets.
type setting struct {
	name, what  string
	size        int
	redis, gzip bool
}

func socketRows() (rows []row) {
	for _, r := range routers {
		for _, c := range []setting{
			{name: "2KiB", what: "2 KiB memory hits", size: bodySize},
			{name: "64KiB", what: "64 KiB memory hits", size: largeSize},
			{name: "redis", what: "2 KiB Redis hits, no L1", size: bodySize, redis: true},
			{name: "redis64KiB", what: "64 KiB Redis hits, no L1", size: largeSize, redis: true},
			{name: "gzip", what: "64 KiB memory hits in gzip", size: largeSize, gzip: true},
		} {
			if c.redis && c.size == largeSize && !r.inDepth {
				continue
			}
			rows = append(rows, row{"wrk/" + r.name + "/" + c.name, func(s *session) ([]line, error) { return sockets(s, r, c) }})
		}
	}
	return rows
}

// sockets sets hits over loopback beside those of the router's fastest peer.
func sockets(s *session, r router, c setting) ([]line, error) {
	var store routecache.Store = memorystore.New()
	want, redisAddr, opts := memoryHits, "", []routecache.EngineOption{patient}
	if c.redis {
		var err error
		if redisAddr, err = startRedis(s); err != nil {
			return nil, err
		}
		store, want = redisstore.New(s.redisClient(redisAddr)), sharedHits
	}
	if c.gzip {
		opts = append(opts, routecache.Gzip())
	}
	cached := r.cached(s.engine(store, opts...), c.size)
	ours, err := overSockets(s, "routecache", cached, c)
	if err != nil {
		return nil, err
	}
	subjects := []subject{ours.expect(cached.engine, want)}
	peers, err := r.peers(s, redisAddr)
	if err != nil {
		return nil, err
	}
	for _, p := range peers {
		theirs := r.with(site{body: cached.body, peer: p, runs: new(atomic.Int64)})
		if c.gzip {
			theirs.app = theirs.gzipped()
		}
		sub, err := overSockets(s, p.name, theirs, c)
		if err != nil {
			return nil, err
		}
		subjects = append(subjects, sub)
	}
	s.repeats = max(s.repeats/2, 1) // wrk cannot run for less than a second
	t, err := s.compare(subjects...)
	if err != nil {
		return nil, err
	}
	return []line{rateRatio("over loopback, "+c.what, fastestSecond(t))}, nil
}

// overSockets serves a site and fills its cache.
func overSockets(s *session, name string, site served, c setting) (subject, error) {
	dir, err := s.tempDir()
	if err != nil {
		return subject{}, err
	}
	script, paths := filepath.Join(dir, "wrk.lua"), s.pathsFor(c.size)
	if err := os.WriteFile(script, append(luaInputs(paths), wrkScript...), 0o600); err != nil {
		return subject{}, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return subject{}, err
	}
	s.onEnd(site.serve(listener))
	url, size := "http://"+listener.Addr().String(), 0
	for _, path := range slices.Repeat(paths, 2) { // as a miss, and as a hit
		if size, err = download(s.ctx, url+path, site.body); err != nil {
			return subject{}, fmt.Errorf("%s: %w", name, err)
		}
		if c.gzip && size > c.size/2 || !c.gzip && size != c.size {
			return subject{}, fmt.Errorf("%s sent %d bytes for %s", name, size, c.what)
		}
	}

	return subject{name, func(l limit) (sample, error) {
		seconds := max(1, int(l.time.Round(time.Second).Seconds()))
		output, err := exec.CommandContext(s.ctx, "wrk", "--threads", "1", "--connections", strconv.Itoa(crowd),
			"--duration", strconv.Itoa(seconds), "--timeout", "30", "--script", script, url).CombinedOutput()
		if err != nil {
			return sample{}, fmt.Errorf("wrk: %w\n%s", err, output)
		}
		return parseWrk(output, size)
	}}.onlyHits(site.runs), nil
}

// download asks as wrk does, and returns the size of the body as it was sent. It fails unless that decodes to want.
func download(ctx context.Context, url string, want []byte) (int, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	request.Host, request.Header = host, requestHeader()
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	sent, err := io.ReadAll(response.Body)
	got := sent
	if err == nil && response.Header.Get("Content-Encoding") == "gzip" {
		got, err = gunzip(sent)
	}
	if err == nil && !bytes.Equal(got, want) {
		err = errors.New("the body is not the handler's")
	}
	return len(sent), err
}

func gunzip(packed []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

func luaInputs(paths []string) []byte {
	lua := fmt.Appendf(nil, "local headers = {Host = %q", host)
	for name, values := range requestHeader() {
		lua = fmt.Appendf(lua, ", [%q] = %q", name, values[0])
	}
	lua = append(lua, "}\nlocal paths = {"...)
	for _, path := range paths {
		lua = fmt.Appendf(lua, "%q,", path)
	}
	return append(lua, "}\n"...)
}

func parseWrk(output []byte, bodySize int) (sample, error) {
	_, summary, _ := bytes.Cut(output, []byte("summary:"))
	var requests, microseconds, size, failures int64
	_, err := fmt.Sscan(string(summary), &requests, &microseconds, &size, &failures)
	if err != nil || requests == 0 || failures > 0 || size < requests*int64(bodySize) {
		return sample{}, fmt.Errorf("wrk did not get a whole response to every request:\n%s", output)
	}
	return sample{requests: requests, elapsed: time.Duration(microseconds) * time.Microsecond}, nil
}
