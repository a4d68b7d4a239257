// Package adaptive is the formula that lengthens the lifetime of content that
// does not change.
package adaptive

import (
	"math"
	"time"
)

// Rule holds the formula's settings.
type Rule struct {
	Initial, Max time.Duration
	Scaling      float64
}

// Grow returns the lifetime that follows ttl when the content is unchanged and
// has changed that many times before.
func (r Rule) Grow(ttl time.Duration, changes uint64) time.Duration {
	unit := time.Second
	if r.Initial%time.Second != 0 {
		unit = time.Millisecond
	}
	// The epsilon keeps 10 * (1.3 - 1) from rounding down to 2.
	growth := math.Floor(float64(ttl/unit)*max(0, r.Scaling-1) + 1e-9)
	step := math.Ceil(growth * float64(100-min(90, changes)) / 100)
	if step >= float64((r.Max-ttl)/unit+1) {
		return max(r.Initial, r.Max)
	}
	return max(r.Initial, min(ttl+time.Duration(step)*unit, r.Max))
}
