package morestores_test

import (
	"cmp"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/routecache/routecache/integration/internal/servers"
)

var writes = []func(node, string) error{node.put, node.invalidateTag}

// burst sends each node perNode requests at once. The result waits for the pages, and
// checks that they are all of one version.
func burst(t *testing.T, path string, perNode int, nodes ...node) (expect func(version int) []page) {
	pages, errs := make([]page, perNode*len(nodes)), make([]error, perNode*len(nodes))
	var wg sync.WaitGroup
	for i := range pages {
		wg.Go(func() { pages[i], errs[i] = nodes[i%len(nodes)].get(path) })
	}
	return func(version int) []page {
		t.Helper()
		wg.Wait()
		must(t, cmp.Or(errs...))
		for _, p := range pages {
			if p.version != version {
				t.Fatalf("got version %d of %s (%s), want %d", p.version, path, p.header.Get("Cache-Status"), version)
			}
		}
		return pages
	}
}

func (s *site) expectRuns(t *testing.T, path string, want int) {
	t.Helper()
	if got := s.runsOf(path); got != want {
		t.Fatalf("the handler of %s ran %d times, want %d", path, got, want)
	}
}

func (s *site) awaitRuns(t *testing.T, path string, want int) {
	t.Helper()
	servers.Eventually(t, "the handler has started", func() error {
		if got := s.runsOf(path); got < want {
			return fmt.Errorf("%d runs", got)
		}
		return nil
	})
}

// expectOneRun keeps the handler waiting while a burst arrives.
func (s *site) expectOneRun(t *testing.T, path string, version int, wait time.Duration, perNode int, nodes ...node) {
	t.Helper()
	before, release := s.runsOf(path), s.hold(path)
	expect := burst(t, path, perNode, nodes...)
	s.awaitRuns(t, path, before+1)
	time.Sleep(wait)
	release()
	expect(version)
	s.expectRuns(t, path, before+1)
}

// testCluster holds three processes on one store to the promises.
func testCluster(t *testing.T, b backend) {
	s := newSite(t, b)
	nodes := []node{s.startNode(t), s.startNode(t), s.startNode(t)}

	t.Run("WriteIsSeenByEveryNode", func(t *testing.T) {
		const path = "/items/written"
		burst(t, path, 1, nodes[0])(0)
		for i, writer := range nodes {
			for _, write := range writes {
				version := s.update(path)
				must(t, write(writer, path))
				burst(t, path, 1, nodes[(i+1)%len(nodes)])(version)
				burst(t, path, 1, nodes...)(version)
				s.expectRuns(t, path, version+1)
			}
		}
	})

	t.Run("BurstRunsTheHandlerOnce", func(t *testing.T) {
		const path = "/items/burst"
		s.expectOneRun(t, path, 0, 200*time.Millisecond, 15, nodes...)
		version := s.update(path)
		must(t, nodes[0].put(path))
		s.expectOneRun(t, path, version, 200*time.Millisecond, 15, nodes...)
	})

	t.Run("HandlerSlowerThanTheLeaseRunsOnce", func(t *testing.T) {
		s.expectOneRun(t, "/items/slow", 0, 3500*time.Millisecond, 2, nodes...)
	})

	t.Run("WriteDefeatsAFillOnAnotherNode", func(t *testing.T) {
		for i, write := range writes {
			path := "/items/overtaken" + strconv.Itoa(i)
			release := s.hold(path)
			early := burst(t, path, 1, nodes[0])
			s.awaitRuns(t, path, 1)
			version := s.update(path)
			must(t, write(nodes[1], path))
			late := burst(t, path, 2, nodes...)
			time.Sleep(100 * time.Millisecond) // lets them join the fill, if they wrongly would
			release()
			early(0)
			late(version)
			burst(t, path, 1, nodes...)(version)
		}
	})

	t.Run("NoOldReadUnderLoad", func(t *testing.T) { testLoad(t, s, nodes) })

	t.Run("KilledLeaderIsReplaced", func(t *testing.T) {
		const path = "/items/orphaned"
		s.hold(path)
		go func() { _, _ = nodes[0].get(path) }()
		s.awaitRuns(t, path, 1)
		waiters := burst(t, path, 3, nodes[1:]...)
		nodes[0].Kill()
		waiters(0)
		s.expectRuns(t, path, 2)
	})
}

// testLoad writes while every node is being read. No read may be older than the last
// write that had returned when it began.
func testLoad(t *testing.T, s *site, nodes []node) {
	const path = "/items/busy"
	var written, hits atomic.Int64
	var done atomic.Bool
	var readers sync.WaitGroup
	defer readers.Wait()
	defer done.Store(true)
	for _, n := range nodes {
		readers.Go(func() {
			for ; !done.Load(); time.Sleep(10 * time.Millisecond) {
				floor := written.Load()
				p, err := n.get(path)
				if err != nil || int64(p.version) < floor {
					t.Errorf("got version %d (%s) and %v after the write of version %d", p.version, p.header.Get("Cache-Status"), err, floor)
					return
				}
				if p.header.Get("X-Cache") == "HIT" {
					hits.Add(1)
				}
			}
		})
	}
	for i := 0; i < 20 && !t.Failed(); i++ {
		version := s.update(path)
		must(t, writes[i%len(writes)](nodes[i%len(nodes)], path))
		written.Store(int64(version))
		// Some writes meet a stored entry, and the others a fill.
		for enough := hits.Load() + int64(i%3); hits.Load() < enough && !t.Failed(); {
			time.Sleep(time.Millisecond)
		}
	}
}
