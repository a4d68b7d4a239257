// Package stores_test runs the Redis and Memcached stores against real servers.
package stores_test

import (
	"bytes"
	"errors"
	"os"
	"strconv"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/integration/internal/servers"
)

func TestMain(m *testing.M) {
	servers.QuietRedisLog()
	os.Exit(m.Run())
}

func item(key, value string) routecache.Item {
	return routecache.Item{Key: key, Value: []byte(value), TTL: time.Minute}
}

// spread returns items enough to reach every shard, and their keys.
func spread(value string) (items []routecache.Item, keys []string) {
	for i := range 40 {
		keys = append(keys, "key"+strconv.Itoa(i))
		items = append(items, item(keys[i], value))
	}
	return items, keys
}

func set(t *testing.T, s routecache.Store, items ...routecache.Item) {
	t.Helper()
	if err := s.Set(t.Context(), items); err != nil {
		t.Fatal(err)
	}
}

// expect fails unless every key holds want, where "" means missing.
func expect(t *testing.T, s routecache.Store, want string, keys ...string) {
	t.Helper()
	values, err := s.Get(t.Context(), keys)
	if err != nil {
		t.Fatal(err)
	}
	for i, key := range keys {
		if string(values[i]) != want || (values[i] == nil) != (want == "") {
			t.Fatalf("%s holds %.20q, want %q", key, values[i], want)
		}
	}
}

func mustSwap(t *testing.T, s routecache.Store, old []byte, next routecache.Item) {
	t.Helper()
	if swapped, err := s.CompareAndSwap(t.Context(), old, next); !swapped || err != nil {
		t.Fatalf("swap of %s from %q: %t, %v", next.Key, old, swapped, err)
	}
}

// refusesSize checks all that must hold when a value of size bytes is too large.
func refusesSize(t *testing.T, s routecache.Store, size int) {
	t.Helper()
	large := routecache.Item{Key: "large", Value: bytes.Repeat([]byte{'x'}, size), TTL: time.Minute}
	set(t, s, item("large", "older"))
	if err := s.Set(t.Context(), []routecache.Item{item("before", "1"), large, item("after", "1")}); !errors.Is(err, routecache.ErrTooLarge) {
		t.Fatalf("Set of %d bytes: got %v, want ErrTooLarge", size, err)
	}
	expect(t, s, "", "large")
	expect(t, s, "1", "before", "after")

	set(t, s, item("large", "older"))
	if swapped, _ := s.CompareAndSwap(t.Context(), []byte("other"), large); swapped {
		t.Fatal("swapped from a value that was not there")
	}
	expect(t, s, "older", "large")
	if swapped, err := s.CompareAndSwap(t.Context(), []byte("older"), large); swapped || !errors.Is(err, routecache.ErrTooLarge) {
		t.Fatalf("swap to %d bytes: got %t, %v, want ErrTooLarge", size, swapped, err)
	}
	expect(t, s, "", "large")
}

// failsWithoutServer checks that keys on a dead server give errors, not misses.
func failsWithoutServer(t *testing.T, s routecache.Store) {
	t.Helper()
	items, keys := spread("lost")
	if _, err := s.Get(t.Context(), keys); err == nil {
		t.Error("Get hid the dead server")
	}
	items = append(items, item("large", string(make([]byte, 2<<20))))
	if err := s.Set(t.Context(), items); err == nil || errors.Is(err, routecache.ErrTooLarge) {
		t.Errorf("Set hid the dead server: %v", err)
	}
}

// lostReplyIsAnError checks that a swap that happened is not reported as lost.
func lostReplyIsAnError(t *testing.T, s routecache.Store, proxy *servers.Proxy) {
	t.Helper()
	mustSwap(t, s, nil, item("warm", "1"))
	proxy.LoseNextReply()
	if swapped, err := s.CompareAndSwap(t.Context(), nil, item("lease", "mine")); err == nil {
		t.Errorf("got %t, want an error", swapped)
	}
	expect(t, s, "mine", "lease")
}

func oneRoundTrip(t *testing.T, s routecache.Store, proxy *servers.Proxy) {
	t.Helper()
	items, keys := spread("1")
	set(t, s, items...)
	expect(t, s, "1", keys...)
	before := proxy.RoundTrips()
	expect(t, s, "1", keys...)
	if n := proxy.RoundTrips() - before; n != 1 {
		t.Errorf("a Get took %d round trips", n)
	}
}
