//go:build !race

// Under the race detector, sync.Pool drops items on purpose.

package operations

import "testing"

func TestHitsAllocateNothing(t *testing.T) {
	for _, kind := range []string{"none", "verify", "prometheus", "otel"} {
		equal(t, "allocations with "+kind, testing.AllocsPerRun(200, hitWith(t, kind)), 0)
	}
}
