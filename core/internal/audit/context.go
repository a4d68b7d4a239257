package audit

import (
	"context"

	"github.com/routecache/routecache/core/internal/clock"
)

// Comparison is what the context of a run says if its result is to be compared with an entry.
type Comparison struct {
	Began int64
	// Experiment says that no client sent the run's request. What it loads must not be stored.
	Experiment bool
}

type comparisonKey struct{}

// ForComparison marks the context of such a run, which begins now.
func ForComparison(ctx context.Context, experiment bool) context.Context {
	return context.WithValue(ctx, comparisonKey{}, Comparison{clock.Now(), experiment})
}

// ComparisonOf returns the zero Comparison for any other context.
func (a *Auditor) ComparisonOf(ctx context.Context) (mark Comparison) {
	if a.InUse() {
		mark, _ = ctx.Value(comparisonKey{}).(Comparison)
	}
	return mark
}
