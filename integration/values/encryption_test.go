package values_test

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
)

var (
	annsKey = routecache.EncryptionKey(bytes.Repeat([]byte{1}, 32))
	bobsKey = routecache.EncryptionKey(bytes.Repeat([]byte{2}, 16))
	noKey   = routecache.Without(annsKey)
)

func (c *cluster) wrongKey(what string, err error) {
	c.Helper()
	if !errors.Is(err, routecache.ErrWrongEncryptionKey) {
		c.Errorf("%s: got %v, want ErrWrongEncryptionKey", what, err)
	}
}

// expectLockedOut tries every call that reads or writes key.
func (c *cluster) expectLockedOut(e *routecache.Engine, key string, option routecache.Option) {
	c.Helper()
	ctx, runs := c.Context(), counter{}
	value, err := routecache.Fetch(ctx, e, key, runs.load, option)
	c.wrongKey("Fetch", err)
	_, err = routecache.Fetch(ctx, e, key, runs.load, option, routecache.MaxAge(0))
	c.wrongKey("a forced Fetch", err)
	got, found, err := routecache.Get[int](ctx, e, key, option)
	c.wrongKey("Get", err)
	c.wrongKey("Set", routecache.Set(ctx, e, key, 9, option))
	stored, err := routecache.SetIfAbsent(ctx, e, key, 9, option)
	c.wrongKey("SetIfAbsent", err)
	many, err := routecache.FetchMany(ctx, e, []string{key}, func(context.Context, []string) (map[string]int, error) {
		return map[string]int{key: int(runs.Add(1))}, nil
	}, option)
	c.wrongKey("FetchMany", err)
	c.equal("what came of it", []any{value, got, found, stored, many, runs.Load()}, "[0 0 false false map[] 0]")
}

func TestValueNeedsItsKey(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		c.fetch(c.a, "ann", constant(1), annsKey)
		c.ok(routecache.Set(c.Context(), c.a, "plain", 2))
		c.ok(routecache.Set(c.Context(), c.a, "stale", 3, annsKey, routecache.TTL(brief), routecache.StaleIfError(time.Hour)))
		time.Sleep(2 * brief)
		for _, e := range []*routecache.Engine{c.a, c.b} {
			c.expectLockedOut(e, "ann", bobsKey)
			c.expectLockedOut(e, "ann", noKey)
			c.expectLockedOut(e, "plain", annsKey)
			c.expectLockedOut(e, "stale", bobsKey)
			c.equal("with the right keys", []int{c.fetch(e, "ann", constant(9), annsKey), c.get(e, "plain")}, []int{1, 2})
			c.equal("Inspect", c.inspect(e, "ann").Found, true)
		}
		c.equal("stale, with its key", c.fetch(c.b, "stale", failing(errors.New("down")), annsKey), 3)

		stored, err := routecache.SetIfAbsent(c.Context(), c.b, "ann", 9, annsKey)
		c.equal("SetIfAbsent with the right key", []any{stored, err}, "[false <nil>]")
		c.ok(routecache.Set(c.Context(), c.b, "ann", 4, annsKey))
		c.equal("after Set", c.fetch(c.b, "ann", constant(9), annsKey), 4)
		c.ok(c.b.InvalidateKeys(c.Context(), "ann"))
		c.equal("under a new key", c.fetch(c.b, "ann", constant(5), bobsKey), 5)
	})
}

func TestWaiterWithAnotherKeySharesNothing(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		finish := c.hold(c.a, "k", constant(1), annsKey)
		wait := together(4, func(i int) {
			value, err := routecache.Fetch(c.Context(), c.either(i), "k", constant(2), []routecache.Option{bobsKey, noKey}[i/2])
			c.wrongKey("a waiter", err)
			c.equal("its value", value, 0)
		})
		c.gather()
		finish()
		wait()
		c.equal("the value", c.fetch(c.b, "k", constant(9), annsKey), 1)
	})
}

// A result that is not stored reaches waiters from the run itself, or by a hand-over between nodes.
func TestUnstoredResultIsNotForAWaiterWithAnotherKey(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		for key, option := range map[string]routecache.Option{"invalidated": routecache.TTL(time.Hour), "unstorable": routecache.TTL(0)} {
			finish := c.hold(c.a, key, constant(1), annsKey, option)
			wait := together(4, func(i int) {
				value, err := routecache.Fetch(c.Context(), c.either(i), key, constant(2+i/2), []routecache.Option{bobsKey, noKey}[i/2], option)
				if value != 2+i/2 {
					c.wrongKey("a waiter", err) // another waiter has stored its value
					c.equal("its value", value, 0)
				}
			})
			c.gather()
			c.ok(c.b.InvalidateKeys(c.Context(), "invalidated"))
			finish()
			wait()
		}
	})
}

func TestFurtherKeysAreEncryptedAndOverwriteNoOther(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		c.fetch(c.a, "bob", constant(2), bobsKey)
		c.fetch(c.a, "id", alsoUnder(constant(1), "mail", "bob"), annsKey)
		c.expectLockedOut(c.b, "mail", noKey)
		c.equal("values", []int{c.fetch(c.b, "mail", constant(9), annsKey), c.fetch(c.b, "bob", constant(9), bobsKey)}, []int{1, 2})
	})
}

func TestEncryptedValueKeepsItsAdaptiveLifetime(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		for _, value := range []int{1, 1, 2} {
			c.fetch(c.a, "k", constant(value), annsKey, routecache.AdaptiveTTL(time.Minute, time.Hour), routecache.MaxAge(0))
		}
		c.equal("lifetimes", c.inspect(c.b, "k").TTLs, "[1m0s 2m0s 1m0s]")
	})
}

func TestStoreNeverSeesThePlainValue(t *testing.T) {
	onSharedStores(t, func(c *cluster) {
		writes := 0
		e := c.node(&spy{Store: c.store, beforeSwap: func(item routecache.Item) {
			if bytes.Contains(item.Value, []byte("a secret")) {
				writes++
			}
		}})
		history := routecache.KeepHistory(2, time.Hour)
		c.ok(routecache.Set(c.Context(), e, "sealed", "a secret", annsKey, history))
		c.equal("writes that show it", writes, 0)
		c.ok(routecache.Set(c.Context(), e, "plain", "a secret", history))
		c.equal("writes that show it without a key", writes, 2)
	})
}

func TestEncryptionKeyOfAWrongLength(t *testing.T) {
	inMemory(t, func(c *cluster) {
		for _, key := range [][]byte{nil, []byte("short")} {
			err := routecache.Set(c.Context(), c.a, "k", 1, routecache.EncryptionKey(key))
			c.equal("error", err, "routecache: EncryptionKey: the key must be 16, 24 or 32 bytes long")
		}
	})
}
