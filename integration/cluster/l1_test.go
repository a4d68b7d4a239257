package cluster_test

import (
	"testing"
	"time"

	"github.com/routecache/routecache/integration/internal/servers"
)

func TestL1LagsAtMostASecond(t *testing.T) {
	t.Parallel()
	for name, tt := range map[string]struct {
		store kind
		fault func(*servers.Proxy, bool)
	}{
		"MessagesLost":     {single, (*servers.Proxy).LoseMessages},
		"SubscriptionHung": {single, (*servers.Proxy).HangSubscriptions},
		"NodeCutOff":       {single, (*servers.Proxy).Partition},
		"Memcached":        {memcached, func(*servers.Proxy, bool) {}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, config{Store: tt.store, L1: true}, 1)
			deaf, proxy := s.addBehindProxy()
			s.awaitSubscribers()
			l := s.startLoad()
			l.runFor(700 * time.Millisecond)
			tt.fault(proxy, true)

			// Without a lagging read, the fault would have proved nothing.
			l.until("the L1 has been seen to lag", func() bool {
				lagged := false
				for i, path := range loadPaths {
					l.write(s.nodes[0], path, allWrites[i])
					lagged = lagged || deaf.get(path).version < s.nodes[0].get(path).version
				}
				return lagged
			})
			time.Sleep(maxLag)
			l.runFor(500 * time.Millisecond)
			if name == "SubscriptionHung" {
				l.until("the node subscribes again", func() bool { return proxy.Subscriptions() > 1 })
			}
		})
	}
}

// confirmations bounds how often one hot L1 entry is checked against the store.
func confirmations(since time.Time) int64 { return int64(time.Since(since)/(maxLag/2)) + 2 }

func TestHotL1HitTouchesNoNetwork(t *testing.T) {
	t.Parallel()
	s := newSite(t, config{Store: single, L1: true}, 1)
	n, proxy := s.addBehindProxy()
	s.awaitSubscribers()
	s.nodes[0].expect(item, "MISS", 0)
	n.expect(item, "HIT", 0)

	start, before := time.Now(), proxy.RoundTrips()
	for range 300 {
		n.expect(item, "HIT", 0)
	}
	trips := proxy.RoundTrips() - before
	if t.Logf("300 hits in %v: %d round trips", time.Since(start), trips); trips > confirmations(start) {
		t.Error("that is more than the background checks account for")
	}
}

func TestWritesLeaveOtherRoutesInTheL1(t *testing.T) {
	onStores(t, config{L1: true}, 2, bothStores, func(t *testing.T, s *site) {
		const bystander = "/other/1"
		s.awaitSubscribers()
		s.nodes[0].expect(bystander, "MISS", 0)
		start := time.Now()
		for i := range 80 {
			must(t, allWrites[i%len(allWrites)](s.nodes[0], item))
			for _, n := range s.nodes {
				n.expect(bystander, "HIT", 0)
			}
		}
		for _, n := range s.nodes {
			if route := n.route("/other"); int64(route.SharedHits) > confirmations(start) {
				t.Errorf("%s went to the store for %d hits, and to its L1 for %d", n.name, route.SharedHits, route.LocalHits)
			}
		}
	})
}
