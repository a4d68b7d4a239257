package main

import (
	"bytes"
	_ "embed"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	memorystore "github.com/routecache/routecache/stores/memory"
)

//go:embed wrk.lua
var wrkScript []byte

// wrkRepeats is few, because wrk cannot run for less than a second.
const wrkRepeats = 3

func socketRows() (rows []row) {
	for _, r := range routers {
		rows = append(rows, row{"wrk/" + r.name, func(s *session) ([]line, error) { return sockets(s, r) }})
	}
	return rows
}

func sockets(s *session, r router) ([]line, error) {
	paths, cached := productPaths(s.urls), r.cached(s.engine(memorystore.New()), bodySize)
	ours, err := overSockets(s, "routecache", cached, paths)
	if err != nil {
		return nil, err
	}
	bare, err := overSockets(s, "bare", r.bare(), paths)
	if err != nil {
		return nil, err
	}
	s.repeats = min(s.repeats, wrkRepeats)
	t, err := s.compare(ours.onlyHits(cached.runs).expect(cached.engine, memoryHits).warmed(cached, paths), bare)
	if err != nil {
		return nil, err
	}
	return []line{rateRatio("memory hits over loopback", t, 0.9)}, nil
}

func overSockets(s *session, name string, a app, paths []string) (subject, error) {
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return subject{}, err
	}
	s.onEnd(func() error { return os.RemoveAll(dir) })
	script := filepath.Join(dir, "wrk.lua")
	if err := os.WriteFile(script, append(luaInputs(paths), wrkScript...), 0o600); err != nil {
		return subject{}, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return subject{}, err
	}
	s.onEnd(a.serve(listener))

	return subject{name, func(l limit) (sample, error) {
		seconds := max(1, int(l.time.Round(time.Second).Seconds()))
		output, err := exec.CommandContext(s.ctx, "wrk", "--threads", "1", "--connections", strconv.Itoa(crowd),
			"--duration", strconv.Itoa(seconds), "--timeout", "30", "--script", script, "http://"+listener.Addr().String()).CombinedOutput()
		if err != nil {
			return sample{}, fmt.Errorf("wrk: %w\n%s", err, output)
		}
		return parseWrk(output)
	}}, nil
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

func parseWrk(output []byte) (sample, error) {
	_, summary, _ := bytes.Cut(output, []byte("summary:"))
	var requests, microseconds, size, failures int64
	_, err := fmt.Sscan(string(summary), &requests, &microseconds, &size, &failures)
	if err != nil || requests == 0 || failures > 0 || size < requests*bodySize {
		return sample{}, fmt.Errorf("wrk did not get a whole response to every request:\n%s", output)
	}
	return sample{requests: requests, elapsed: time.Duration(microseconds) * time.Microsecond}, nil
}
