package cluster_test

import (
	"slices"
	"strconv"
	"testing"
	"time"
)

// TestLatency logs the figures in docs/failures.md. It runs alone, and judges
// only what was served.
func TestLatency(t *testing.T) {
	for _, store := range bothStores {
		t.Run(string(store), func(t *testing.T) {
			s := newSite(t, config{Store: store, L1: true}, 2)
			s.awaitSubscribers()
			first, second := s.nodes[0], s.nodes[1]

			measure(t, "from the leader's query ending to a waiter's response", 9, func(i int, path string) time.Duration {
				release := s.db.hold(path)
				leader := burst(t, path, 1, first)
				s.awaitRuns(path, 1)
				waiter := burst(t, path, 1, second)
				time.Sleep(time.Duration(300+11*i) * time.Millisecond) // until polling is at its slowest
				start := time.Now()
				release()
				expectRun(t, waiter(), 1)
				took := time.Since(start)
				leader()
				return took
			})

			measure(t, "from sending a write to new content on another node", 9, func(_ int, path string) time.Duration {
				must(t, first.invalidatePath(path))
				until(t, "the entry is in the L1", func() bool { return second.get(path).run > 1 })
				version := s.db.update(path)
				start := time.Now()
				must(t, first.put(path))
				for second.get(path).version != version && time.Since(start) < 30*time.Second {
					time.Sleep(time.Millisecond)
				}
				took := time.Since(start)
				second.expect(path, "HIT", version)
				return took
			})
		})
	}
}

func measure(t *testing.T, what string, samples int, sample func(i int, path string) time.Duration) {
	var times []time.Duration
	for i := range samples {
		times = append(times, sample(i, "/items/"+strconv.Itoa(i)).Round(100*time.Microsecond))
	}
	slices.Sort(times)
	t.Logf("%s: median %v, worst of %d %v", what, times[samples/2], samples, times[samples-1])
}
