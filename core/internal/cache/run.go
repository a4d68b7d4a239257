package cache

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/clock"
)

// Run is one call of a handler or loader, for one fill or several. cancel.go says when it
// is cancelled.
type Run struct {
	Began int64

	caller context.Context
	fills  []*Fill
	single [1]*Fill // saves an allocation
	// lasting says that the store has answered, so that the result will be kept for its
	// whole lifetime.
	lasting bool
	dependencies

	answering   atomic.Bool  // it has begun to give its result
	heeds       atomic.Bool  // it watched its context before that
	leftAt      atomic.Int64 // when the caller's context ended
	deadline    atomic.Int64 // that it has been told of, if it has asked
	cancelledAt atomic.Int64 // zero until then
	stopped     atomic.Bool  // its context has ended, so the caller's need not be asked

	// mu guards these.
	over    chan struct{} // made when somebody asks
	isOver  bool
	unwatch func() bool // undoes watchCaller
}

type runKey struct{}

// runIn returns the run that ctx belongs to, of any cache and perhaps ended, or nil.
func runIn(ctx context.Context) *Run {
	r, _ := ctx.Value(runKey{}).(*Run)
	return r
}

// Start begins the run, for a caller with this context.
func (r *Run) Start(caller context.Context, fills ...*Fill) {
	r.Began, r.caller, r.fills = clock.Now(), caller, append(r.single[:0], fills...)
	r.lasting = slices.ContainsFunc(fills, func(f *Fill) bool { return f.seen.Err == nil })
	r.adopt(fills)
}

// Context returns the context that the handler or loader is to get in place of parent.
func (r *Run) Context(parent context.Context) context.Context {
	r.nest(parent)
	if parent.Done() == nil || !slices.ContainsFunc(r.fills, (*Fill).outlivesCaller) {
		return context.WithValue(parent, runKey{}, r)
	}
	r.watchCaller(parent)
	return &runContext{Context: parent, run: r}
}

// Within makes q part of the run that ctx belongs to, if there is one. That run must not
// build on a copy that lags, or the lag would be stored under the new epochs, last a whole
// lifetime and reach every node.
func (q *Query) Within(ctx context.Context) {
	for r := runIn(ctx); r != nil && q.CopiesAfter == 0; r = r.outer.Load() {
		if r.lasting {
			q.CopiesAfter = r.Began
		}
	}
}
