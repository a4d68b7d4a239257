package morestores_test

import (
	"bytes"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/routecache/routecache/integration/internal/servers"
)

const children = 3

// startPrefork returns once each of Fiber's children has answered.
func startPrefork(t *testing.T, s *site, version int, path string) node {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux spreads connections over the listeners of one port")
	}
	s.cfg.Prefork = version
	n := s.startNode(t, fmt.Sprint("GOMAXPROCS=", children))
	pids := map[string]bool{}
	servers.Eventually(t, "every child has answered", func() error {
		if pids[burst(t, path, 1, n)(0)[0].header.Get("Pid")] = true; len(pids) < children {
			return fmt.Errorf("%d of %d have", len(pids), children)
		}
		return nil
	})
	return n
}

func TestPreforkOnFiles(t *testing.T) {
	for _, version := range []int{2, 3} {
		t.Run(fmt.Sprint("Fiber v", version), func(t *testing.T) {
			const path = "/items/1"
			s := newSite(t, backend{"file", t.TempDir()})
			n := startPrefork(t, s, version, path)
			s.expectRuns(t, path, 1)
			for range 4 {
				version := s.update(path)
				must(t, n.put(path))
				s.expectOneRun(t, path, version, 50*time.Millisecond, 50, n)
			}
			expectWarnings(t, n, 0)
		})
	}
}

func TestPreforkOnMemoryWarns(t *testing.T) {
	for _, version := range []int{2, 3} {
		t.Run(fmt.Sprint("Fiber v", version), func(t *testing.T) {
			expectWarnings(t, startPrefork(t, newSite(t, backend{Kind: "memory"}), version, "/items/1"), children)
		})
	}
}

// expectWarnings allows one from each child, and none from their parent.
func expectWarnings(t *testing.T, n node, want int) {
	t.Helper()
	if got := bytes.Count(n.output(), []byte(`use stores/file or another shared store cause="Fiber's Prefork"`)); got != want {
		t.Errorf("got %d warnings, want %d", got, want)
	}
}
