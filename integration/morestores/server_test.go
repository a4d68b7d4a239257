package morestores_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
)

var errReplyLost = errors.New("the reply was lost")

func item(key, value string) routecache.Item {
	return routecache.Item{Key: key, Value: []byte(value), TTL: time.Hour}
}

func expect(t *testing.T, store routecache.Store, items ...routecache.Item) {
	t.Helper()
	keys := make([]string, len(items))
	for i, item := range items {
		keys[i] = item.Key
	}
	values, err := store.Get(t.Context(), keys)
	must(t, err)
	for i, item := range items {
		if !bytes.Equal(values[i], item.Value) {
			t.Fatalf("%s holds %.20q, want %.20q", item.Key, values[i], item.Value)
		}
	}
}

func swap(t *testing.T, store routecache.Store, old []byte, item routecache.Item) {
	t.Helper()
	if swapped, err := store.CompareAndSwap(t.Context(), old, item); !swapped || err != nil {
		t.Fatalf("the swap of %s gave %t, %v", item.Key, swapped, err)
	}
}

// testServer adds to testStore what a store on a server owes. largest is the value that its
// docs promise to hold, and writes are the commands that change a key.
func testServer(t *testing.T, b backend, largest int, want costs, writes ...string) {
	testStore(t, b)
	t.Run("Cost", func(t *testing.T) { testCost(t, b, want) })
	store := b.open(plainly)

	t.Run("LargestValues", func(t *testing.T) {
		// Together they are more than one request or reply can carry.
		items := make([]routecache.Item, max(5_000_000/largest, 3))
		for i := range items {
			items[i] = routecache.Item{Key: "large" + strconv.Itoa(i), Value: make([]byte, largest), TTL: time.Hour}
			_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(items[i].Value)
		}
		must(t, store.Set(t.Context(), items))
		expect(t, store, items...)
		swap(t, store, items[0].Value, routecache.Item{Key: items[0].Key, Value: items[1].Value, TTL: time.Hour})

		items[0].Value = make([]byte, largest+1)
		if err := store.Set(t.Context(), []routecache.Item{items[0], item("beside", "1")}); !errors.Is(err, routecache.ErrTooLarge) {
			t.Errorf("got %v, want ErrTooLarge", err)
		}
		expect(t, store, item(items[0].Key, ""), item("beside", "1"))
	})

	t.Run("BatchNamesAKeyTwice", func(t *testing.T) {
		must(t, store.Set(t.Context(), []routecache.Item{item("__twice__", "1"), item("__twice__", "2")}))
		expect(t, store, item("__twice__", "2"))
	})

	// Repeating the write would undo the later one, and so revive invalidated entries.
	t.Run("WriteWithALostReplyIsNotRepeated", func(t *testing.T) {
		var lose atomic.Bool
		lossy := b.open(func(command string, send func() error) error {
			err := send()
			if err != nil || !slices.Contains(writes, command) || !lose.Swap(false) {
				return err
			}
			return errors.Join(errReplyLost, store.Set(t.Context(), []routecache.Item{item("lost", "later")}))
		})
		for name, write := range map[string]func(){
			"Set":            func() { _ = lossy.Set(t.Context(), []routecache.Item{item("lost", "first")}) },
			"CompareAndSwap": func() { _, _ = lossy.CompareAndSwap(t.Context(), []byte("later"), item("lost", "first")) },
		} {
			must(t, lossy.Set(t.Context(), []routecache.Item{item("lost", "later")}))
			lose.Store(true)
			write()
			values, err := store.Get(t.Context(), []string{"lost"})
			if must(t, err); lose.Load() || string(values[0]) == "first" {
				t.Errorf("%s: the key holds %q; a reply was lost: %t", name, values[0], !lose.Load())
			}
		}
	})
}
