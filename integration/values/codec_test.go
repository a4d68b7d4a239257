package values_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	routecache "github.com/routecache/routecache/core"
)

// raw stores bytes as they are, sharing their memory.
var raw = routecache.Codec(func(b []byte) ([]byte, error) { return b, nil }, func(b []byte) ([]byte, error) { return b, nil })

func TestEachCallerHasItsOwnCopy(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		for key, opts := range map[string][]routecache.Option{"json": nil, "raw": {raw}} {
			source := []byte("abc")
			for range 2 {
				together(20, func(i int) {
					value, err := routecache.Fetch(c.Context(), c.either(i), key, constant(source), opts...)
					c.equal(key, []any{string(value), err}, "[abc <nil>]")
					clear(value)
				})()
			}
			c.equal("the loader's own", string(source), "abc")

			c.ok(routecache.Set(c.Context(), c.a, key, source, opts...))
			clear(source)
			value, _, err := routecache.Get[[]byte](c.Context(), c.a, key, opts...)
			c.equal("after editing what was set", []any{string(value), err}, "[abc <nil>]")
		}
	})
}

func TestValueThatCannotBeStored(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		type withInterface struct{ Name fmt.Stringer }
		_, unencodable := routecache.Fetch(c.Context(), c.a, "k", constant(make(chan int)))
		_, undecodable := routecache.Fetch(c.Context(), c.a, "k", constant(withInterface{new(strings.Builder)}))
		for err, want := range map[error]string{
			unencodable: `"k" cannot be encoded`,
			undecodable: `"k" cannot be decoded`,
			routecache.Set(c.Context(), c.a, "k", func() {}): `"k" cannot be encoded`,
		} {
			c.equal(fmt.Sprintf("%v says %s", err, want), strings.Contains(fmt.Sprint(err), want), true)
		}
		c.equal("the key still works", c.fetch(c.b, "k", constant(1)), 1)
	})
}

func TestValueThatNoLongerDecodesIsAMiss(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		c.ok(routecache.Set(c.Context(), c.a, "k", "text"))
		c.equal("Get", c.get(c.a, "k"), -1)
		var n counter
		together(10, func(i int) { c.equal("Fetch", c.fetch(c.either(i), "k", n.load), 1) })()

		fragile := routecache.Codec(
			func(n int) ([]byte, error) { return []byte{0, 0, 0, byte(n)}, nil },
			func(b []byte) (int, error) { return int(b[3]), nil },
		)
		var loader bulk
		c.fetchMany(c.a, "1 2", loader.load)
		c.equal("with a decoder that panics", c.fetchMany(c.a, "1 2", loader.load, fragile), "map[1:1 2:2]")
		c.equal("calls", loader.calls, "[[1 2] [1 2]]")
	})
}

func TestCodecIsChosenByType(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		e := c.node(c.store, raw)
		c.ok(routecache.Set(c.Context(), e, "bytes", []byte("12")))
		c.equal("stored raw, so JSON reads a number", c.get(c.a, "bytes"), 12)
		c.equal("another type", c.fetch(e, "int", constant(1)), 1)
		_, err := routecache.Fetch(c.Context(), c.a, "int", constant(1), raw)
		c.equal("given to a call for another type", err, "routecache: the Codec is for []uint8, not int")
	})
}

func TestValueTooLarge(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		limit := routecache.MaxBodySize(4)
		c.equal("served", c.fetch(c.a, "k", constant(12345), limit), 12345)
		c.equal("not stored", c.get(c.a, "k"), -1)
		c.fetch(c.a, "k", constant(1))
		c.equal("Set says so", errors.Is(routecache.Set(c.Context(), c.a, "k", 12345, limit), routecache.ErrTooLarge), true)
		c.equal("the old value is gone", c.get(c.a, "k"), -1)
	})
}

func TestCompressionAndEncryption(t *testing.T) {
	onSharedStores(t, func(c *cluster) {
		text := strings.Repeat("confidential ", 1000)
		oldKey, newKey := bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 32)
		atRest := func(key string, opts ...routecache.EngineOption) (entry []byte) {
			s := &spy{Store: c.store, beforeSwap: func(item routecache.Item) {
				if strings.HasPrefix(item.Key, "routecache:r:") {
					entry = item.Value
				}
			}}
			c.ok(routecache.Set(c.Context(), c.node(s, opts...), key, text))
			return entry
		}
		plain := atRest("plain", routecache.StoreCompression(false))
		sealed := atRest("sealed", routecache.StoreCompression(false), routecache.StoreEncryption(oldKey))
		both := atRest("both", routecache.StoreEncryption(oldKey))
		c.equal("readable", []bool{bytes.Contains(plain, []byte(text)), bytes.Contains(sealed, []byte("confidential"))}, "[true false]")
		c.equal("compressed", []bool{len(sealed) < 1000, len(atRest("packed")) < 1000, len(both) < 1000}, "[false true true]")

		rotated := c.node(c.store, routecache.StoreEncryption(newKey, oldKey))
		for key, e := range map[string]*routecache.Engine{"plain": c.a, "packed": c.a, "sealed": rotated, "both": rotated} {
			value, err := routecache.Fetch(c.Context(), e, key, constant("loaded"))
			c.equal(key+" is read back", []any{value == text, err}, "[true <nil>]")
		}
		value, err := routecache.Fetch(c.Context(), c.node(c.store, routecache.StoreEncryption(newKey)), "sealed", constant("loaded"))
		c.equal("without the key", []any{value, err}, "[loaded <nil>]")
	})
}
