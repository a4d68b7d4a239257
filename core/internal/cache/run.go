package cache

import (
	"context"
	"slices"

	"github.com/routecache/routecache/core/internal/clock"
)

// Run is one call of a handler or loader, for one fill or several.
type Run struct {
	Began int64
	// lasting says that the store has answered, so that the result will be kept for its
	// whole lifetime.
	lasting bool
	dependencies
}

type runKey struct{}

// Start begins the run.
func (r *Run) Start(fills ...*Fill) {
	r.Began = clock.Now()
	r.lasting = slices.ContainsFunc(fills, func(f *Fill) bool { return f.seen.Err == nil })
	r.join(fills)
}

// Context returns the context that the handler or loader is to get in place of parent.
func (r *Run) Context(parent context.Context) context.Context {
	r.nest(parent)
	return context.WithValue(parent, runKey{}, r)
}

// Within makes q part of the run that ctx belongs to, if there is one. That run must not
// build on a copy that lags, or the lag would be stored under the new epochs, last a whole
// lifetime and reach every node.
func (q *Query) Within(ctx context.Context) {
	for r, _ := ctx.Value(runKey{}).(*Run); r != nil && q.CopiesAfter == 0; r = r.outer.Load() {
		if r.lasting {
			q.CopiesAfter = r.Began
		}
	}
}
