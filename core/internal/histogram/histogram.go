// Package histogram counts durations in fixed buckets.
package histogram

import (
	"slices"
	"sync/atomic"
	"time"
)

// Bounds are the buckets' inclusive upper limits. One more bucket takes the rest.
var Bounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second,
}

// Histogram is ready at its zero value and safe for concurrent use.
type Histogram struct {
	Counts [len(Bounds) + 1]atomic.Uint64
	Sum    atomic.Int64
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	i, _ := slices.BinarySearch(Bounds[:], d)
	h.Counts[i].Add(1)
	h.Sum.Add(int64(d))
}
