// Package hitratio compares the hit ratio of the memory store with those of
// otter and of a plain LRU, on a Zipf trace with a one-off scan mixed in.
package hitratio

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/maypok86/otter/v2"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// Workload describes a trace and the cache it runs against.
type Workload struct {
	// Keys is how many URLs the Zipf distribution covers.
	Keys int
	// Skew is its exponent.
	Skew float64
	// Requests is the length of the trace. A sixth of it is the scan.
	Requests int
	// MaxBytes is each cache's budget. Bodies average 2 KiB.
	MaxBytes int64
	// Seed picks the trace.
	Seed uint64
}

// Standard is the workload behind the published figures: the default budget,
// which holds about 3% of a million URLs.
func Standard() Workload {
	return Workload{Keys: 1_000_000, Skew: 0.9, Requests: 2_000_000, MaxBytes: 64 << 20, Seed: 1}
}

// Result holds the hits of each cache as a percentage of all requests, from a
// cold start. Hash seeds make them vary a little from run to run.
type Result struct {
	Memory, Otter, LRU float64
}

// Measure replays w against each cache, storing a body after every miss. Otter
// and the LRU are charged only for keys and bodies, while the memory store also
// pays for its bookkeeping, so the comparison leans their way.
func Measure(ctx context.Context, w Workload) (Result, error) {
	if w.Keys < 1 || w.Requests < 1 || !(w.Skew >= 0) || w.MaxBytes < 64<<10 {
		return Result{}, fmt.Errorf("hitratio: %+v needs keys, requests, a skew of 0 or more and at least 64 KiB", w)
	}
	ids := trace(w)
	var result Result
	var err error
	if result.Memory, err = replay(ids, memoryCache(ctx, w.MaxBytes)); err != nil {
		return Result{}, err
	}
	if result.Otter, err = replay(ids, otterCache(w.MaxBytes)); err != nil {
		return Result{}, err
	}
	result.LRU, err = replay(ids, lruCache(w.MaxBytes))
	return result, err
}

// cache looks key up, and stores body on a miss.
type cache func(key string, body []byte) (hit bool, err error)

func replay(ids []int, request cache) (percent float64, err error) {
	bodies := make([]byte, maxBody)
	hits := 0
	for _, id := range ids {
		size := bodySize(id)
		hit, err := request("/products/"+strconv.Itoa(id), bodies[:size:size])
		if err != nil {
			return 0, fmt.Errorf("hitratio: %w", err)
		}
		if hit {
			hits++
		}
	}
	return 100 * float64(hits) / float64(len(ids)), nil
}

func memoryCache(ctx context.Context, budget int64) cache {
	store := memorystore.New(memorystore.MaxBytes(budget))
	return func(key string, body []byte) (bool, error) {
		values, err := store.Get(ctx, []string{key})
		if err != nil || values[0] != nil {
			return err == nil, err
		}
		return false, store.Set(ctx, []routecache.Item{{Key: key, Value: body, TTL: time.Hour}})
	}
}

func otterCache(budget int64) cache {
	c := otter.Must(&otter.Options[string, []byte]{
		MaximumWeight: uint64(budget),
		Weigher:       func(key string, body []byte) uint32 { return uint32(len(key) + len(body)) },
		// Upkeep in the background would let otter run over its budget.
		Executor: func(upkeep func()) { upkeep() },
	})
	return func(key string, body []byte) (bool, error) {
		_, hit := c.GetIfPresent(key)
		if !hit {
			c.Set(key, body)
		}
		return hit, nil
	}
}

func lruCache(budget int64) cache {
	// The only error is for a size below one.
	c, _ := simplelru.NewLRU(math.MaxInt, func(_ string, size int64) { budget += size })
	return func(key string, body []byte) (bool, error) {
		_, hit := c.Get(key)
		if !hit {
			size := int64(len(key) + len(body))
			c.Add(key, size)
			for budget -= size; budget < 0; {
				c.RemoveOldest()
			}
		}
		return hit, nil
	}
}
