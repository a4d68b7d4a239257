package routecache

import (
	"context"
	"errors"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
)

// A store can be too slow for a caller's deadline without ever passing its own timeout.
// So the store gets half of the time that the caller has, and after that the handler runs
// without it. Waiting for another's run ends the budget, since the time is then no longer
// the store's.

var errSlowStore = errors.New("the store is too slow for the deadline")

// maxTrips is how many round trips one look can take.
const maxTrips = 3

func (e *Engine) startBudget(ctx context.Context, q *lookup) {
	if e.node == nil {
		return
	}
	if deadline, ok := ctx.Deadline(); ok {
		q.budget = now() + int64(time.Until(deadline)/2)
	}
}

// readShared performs reads, which fail with errSlowStore once q's budget is spent.
func (e *Engine) readShared(ctx context.Context, q *lookup, reads ...*cluster.Read) {
	if q.budget == 0 || q.budget-now() > maxTrips*int64(e.node.Timeout) {
		e.node.Look(ctx, reads...)
		return
	}
	left := time.Duration(q.budget - now())
	if left > 0 {
		short, cancel := context.WithTimeout(ctx, left)
		defer cancel()
		e.node.Look(short, reads...)
	}
	for _, read := range reads {
		if left <= 0 || errors.Is(read.Err, context.DeadlineExceeded) && ctx.Err() == nil {
			read.Err = errSlowStore
		}
	}
}

// hurry makes a fill that has spent its budget, and has no lease yet, do without the store.
func (f *fill) hurry() {
	if f.q.budget != 0 && f.view.read != nil && now() >= f.q.budget && (f.lease == nil || !f.lease.Won()) {
		f.check(errSlowStore)
	}
}

// hurried reports whether the store is up, for all that v knows, but was not heard out.
func (v *view) hurried() bool { return errors.Is(v.down, errSlowStore) }
