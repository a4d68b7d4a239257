package stores_test

import (
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/routecache/routecache/integration/internal/servers"
	memcachestore "github.com/routecache/routecache/stores/memcache"
)

func onMemcached(t *testing.T, addrs []string, opts ...memcachestore.Option) *memcachestore.Store {
	client := memcache.New(addrs...)
	client.Timeout, client.MaxIdleConns = 10*time.Second, 8
	t.Cleanup(func() { _ = client.Close() })
	return memcachestore.New(client, opts...)
}

func TestMemcachedTooLarge(t *testing.T) {
	addrs := []string{servers.Memcached(t).Addr}
	refusesSize(t, onMemcached(t, addrs), 1<<20)
	refusesSize(t, onMemcached(t, addrs), 16<<20)
	refusesSize(t, onMemcached(t, addrs, memcachestore.MaxValueSize(100)), 101)

	roomy := onMemcached(t, []string{servers.Memcached(t, "-I", "4m").Addr})
	body := strings.Repeat("x", 2<<20)
	set(t, roomy, item("large", body))
	expect(t, roomy, body, "large")
}

func TestMemcachedEmptyValueIsMissing(t *testing.T) {
	server := servers.Memcached(t)
	s := onMemcached(t, []string{server.Addr})
	server.Do("set empty 0 0 0\r\n")
	expect(t, s, "", "empty")
	mustSwap(t, s, nil, item("empty", "1"))
	expect(t, s, "1", "empty")
}

func TestMemcachedServerDiesAndReturns(t *testing.T) {
	group := servers.Group{servers.Memcached(t), servers.Memcached(t)}
	s := onMemcached(t, group.Addrs())
	items, keys := spread("1")
	set(t, s, items...)
	group[0].Restart()
	group[1].Restart()
	expect(t, s, "", keys...)

	group[1].Kill()
	failsWithoutServer(t, s)
}

func TestMemcachedWithoutCAS(t *testing.T) {
	s := onMemcached(t, []string{servers.Memcached(t, "-C").Addr})
	set(t, s, item("a", "1"))
	if _, err := s.CompareAndSwap(t.Context(), []byte("1"), item("a", "2")); err == nil || !strings.Contains(err.Error(), "CAS disabled") {
		t.Errorf("got %v, want the reason", err)
	}
}

func TestMemcachedOnTheWire(t *testing.T) {
	proxy := servers.NewProxy(t, servers.Memcached(t))
	s := onMemcached(t, []string{proxy.Addr})
	oneRoundTrip(t, s, proxy)
	lostReplyIsAnError(t, s, proxy)
}
