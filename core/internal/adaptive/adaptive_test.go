package adaptive

import (
	"testing"
	"time"
)

func TestGrow(t *testing.T) {
	const s, ms = time.Second, time.Millisecond
	for _, c := range []struct {
		rule      Rule
		ttl       time.Duration
		changes   uint64
		wantAfter time.Duration
	}{
		{Rule{5 * s, 900 * s, 2}, 5 * s, 0, 10 * s},
		{Rule{5 * s, 900 * s, 2}, 100 * s, 1, 199 * s},
		{Rule{5 * s, 900 * s, 2}, 5 * s, 50, 8 * s},
		{Rule{5 * s, 900 * s, 2}, 100 * s, 5000, 110 * s},
		{Rule{5 * s, 900 * s, 2}, 640 * s, 0, 900 * s},
		{Rule{5 * s, 60 * s, 2}, 640 * s, 0, 60 * s},
		{Rule{5 * s, 1 * s, 2}, 5 * s, 0, 5 * s},
		{Rule{5 * s, 900 * s, 1.5}, 5 * s, 0, 7 * s},
		{Rule{5 * s, 900 * s, 1}, 5 * s, 0, 5 * s},
		{Rule{5 * s, 900 * s, 1e300}, 5 * s, 0, 900 * s},
		{Rule{150 * ms, s, 2}, 150 * ms, 1, 299 * ms},
	} {
		if got := c.rule.Grow(c.ttl, c.changes); got != c.wantAfter {
			t.Errorf("%+v: Grow(%v, %d) = %v, want %v", c.rule, c.ttl, c.changes, got, c.wantAfter)
		}
	}
}
