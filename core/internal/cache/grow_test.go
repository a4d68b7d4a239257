package cache

import (
	"testing"
	"time"
)

func TestGrow(t *testing.T) {
	const s, ms = time.Second, time.Millisecond
	for _, c := range []struct {
		rule      Lifetime
		scaling   float64
		ttl       time.Duration
		changes   uint64
		wantAfter time.Duration
	}{
		{Lifetime{TTL: 5 * s, Max: 900 * s}, 2, 5 * s, 0, 10 * s},
		{Lifetime{TTL: 5 * s, Max: 900 * s}, 2, 100 * s, 1, 199 * s},
		{Lifetime{TTL: 5 * s, Max: 900 * s}, 2, 5 * s, 50, 8 * s},
		{Lifetime{TTL: 5 * s, Max: 900 * s}, 2, 100 * s, 5000, 110 * s},
		{Lifetime{TTL: 5 * s, Max: 900 * s}, 2, 640 * s, 0, 900 * s},
		{Lifetime{TTL: 5 * s, Max: 60 * s}, 2, 640 * s, 0, 60 * s},
		{Lifetime{TTL: 5 * s, Max: 1 * s}, 2, 5 * s, 0, 5 * s},
		{Lifetime{TTL: 5 * s, Max: 900 * s}, 1.5, 5 * s, 0, 7 * s},
		{Lifetime{TTL: 5 * s, Max: 900 * s}, 1, 5 * s, 0, 5 * s},
		{Lifetime{TTL: 5 * s, Max: 900 * s}, 1e300, 5 * s, 0, 900 * s},
		{Lifetime{TTL: 150 * ms, Max: s}, 2, 150 * ms, 1, 299 * ms},
	} {
		if got := c.rule.grow(c.ttl, c.changes, c.scaling); got != c.wantAfter {
			t.Errorf("%+v: grow(%v, %d, %v) = %v, want %v", c.rule, c.ttl, c.changes, c.scaling, got, c.wantAfter)
		}
	}
}
