package cluster_test

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// keys lists what a single Redis holds under pattern, which must be something.
func (s *site) keys(db *redis.Client, pattern string) []string {
	s.t.Helper()
	keys, err := db.Keys(s.t.Context(), pattern).Result()
	if err != nil || len(keys) == 0 {
		s.t.Fatalf("no key matches %s: %v", pattern, err)
	}
	return keys
}

func TestSteadyHitIsOneRoundTrip(t *testing.T) {
	onStores(t, config{}, 1, bothStores, func(t *testing.T, s *site) {
		n, proxy := s.addBehindProxy()
		s.nodes[0].expect(item, "MISS", 0)
		n.expect(item, "HIT", 0)
		until(t, "the node has connected", func() bool { return s.cfg.Store != single || proxy.Subscriptions() > 0 })

		const hits = 50
		calls, trips := n.state().Store.Latency.Count, proxy.RoundTrips()
		for range hits {
			n.expect(item, "HIT", 0)
		}
		// One of two Memcached servers may hold none of the keys.
		if calls, trips = n.state().Store.Latency.Count-calls, proxy.RoundTrips()-trips; calls != hits || trips > hits {
			t.Errorf("%d hits took %d calls and %d round trips", hits, calls, trips)
		}
	})
}

func TestFootprintInRedis(t *testing.T) {
	t.Parallel()
	s := newSite(t, config{Store: single}, 1)
	writer, proxy := s.addBehindProxy()
	s.awaitSubscribers()
	cost := func(entries int) int64 {
		for i := range entries {
			s.nodes[0].get("/items/" + strconv.Itoa(i))
		}
		before := proxy.RoundTrips()
		for _, invalidate := range allWrites {
			must(t, invalidate(writer, item))
		}
		return proxy.RoundTrips() - before
	}
	cost(1) // connects, and loads the script
	if few, many := cost(2), cost(200); few != many {
		t.Errorf("invalidating took %d round trips with 2 entries and %d with 200", few, many)
	}

	allowed := strings.Fields("mget set del eval evalsha publish subscribe ping hello client info")
	for _, match := range regexp.MustCompile(`cmdstat_(\w+)`).FindAllStringSubmatch(s.servers[0].Do("INFO commandstats"), -1) {
		if !slices.Contains(allowed, match[1]) {
			t.Errorf("the command %s was used", match[1])
		}
	}
	db := s.servers[0].Client()
	for _, key := range s.keys(db, "*") {
		const noExpiry = -1
		if ttl := db.PTTL(t.Context(), key).Val(); !strings.HasPrefix(key, prefix) || ttl == noExpiry || ttl > 24*time.Hour {
			t.Errorf("the key %s has the lifetime %v", key, ttl)
		}
	}
}

func TestGarbageInTheStore(t *testing.T) {
	t.Parallel()
	s := newSite(t, config{Store: single}, 2)
	db, ctx := s.servers[0].Client(), t.Context()
	rewrite := func(change func([]byte) []byte) func(string) {
		return func(key string) { db.Set(ctx, key, change([]byte(db.Get(ctx, key).Val()+" ")), time.Hour) }
	}
	for name, tt := range map[string]struct {
		spoil func(key string)
		entry string
	}{
		"noise":        {rewrite(func([]byte) []byte { return noise(300) }), "RETRY"},
		"truncated":    {rewrite(func(b []byte) []byte { return b[:len(b)/2+1] }), "RETRY"},
		"newer format": {func(key string) { db.SetRange(ctx, key, 2, "\x7f") }, "RETRY"},
		"a list":       {func(key string) { db.Del(ctx, key); db.RPush(ctx, key, "x") }, "MISS"},
	} {
		for _, pattern := range []string{prefix + "r:*", "*"} {
			s.servers.Flush()
			old := s.nodes[0].get(item)
			until(t, "the lease is released", func() bool { return len(db.Keys(ctx, prefix+"l:*").Val()) == 0 })
			for _, key := range s.keys(db, pattern) {
				tt.spoil(key)
			}
			p := s.nodes[1].get(item)
			if p.run == old.run || pattern != "*" && p.cache != tt.entry {
				t.Errorf("%s in %s: got a %s (%s)", name, pattern, p.cache, p.status)
			}
			s.nodes[0].expect(item, "HIT", 0)
			must(t, s.nodes[0].invalidateTag(item))
			s.nodes[1].expect(item, "MISS", 0)
		}
	}
}

func TestEncryptionKeyRotation(t *testing.T) {
	t.Parallel()
	s := newSite(t, config{Store: single}, 0)
	old, next := bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 32)
	for _, keys := range [][][]byte{{old}, {old, next}, {next, old}, {next}} {
		s.cfg.Keys = keys
		s.add(s.cfg)
	}
	// Nodes one step of the rotation apart read each other's entries.
	for step := range 3 {
		for i := range 2 {
			path := "/items/" + strconv.Itoa(2*step+i)
			s.nodes[step+i].expect(path, "MISS", 0)
			s.nodes[step+1-i].expect(path, "HIT", 0)
		}
	}
	s.nodes[3].expect("/items/0", "RETRY", 0)
	s.nodes[3].expect("/items/0", "HIT", 0)

	db := s.servers[0].Client()
	for _, key := range s.keys(db, "*") {
		if stored := key + db.Get(t.Context(), key).Val(); strings.Contains(stored, "/items") {
			t.Errorf("readable in the store: %q", stored)
		}
	}
}

func TestBodyTooLargeForMemcached(t *testing.T) {
	t.Parallel()
	n := newSite(t, config{Store: memcached}, 1).nodes[0]
	for range 4 {
		if p := n.expect(largePath, "MISS", 0); !bytes.HasSuffix(p.body, noise(largeSize)) || !strings.Contains(p.status, "store-too-large") {
			t.Fatalf("got %d bytes (%s)", len(p.body), p.status)
		}
	}
	if store := n.state().Store; store.Errors > 0 {
		t.Errorf("%d refusals counted as failures", store.Errors)
	}
}
