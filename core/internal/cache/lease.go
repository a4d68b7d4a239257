package cache

import (
	"context"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/cluster"
)

// maxMoves is how often a leader follows changing epochs before it does without a lease.
const maxMoves = 3

// lead is the rest of Get for a leader, who may wait for another node until deadline.
func (f *Fill) lead(ctx context.Context, deadline int64) Answer {
	switch a := f.acquire(ctx, deadline); a {
	case RunFill:
		return Answer{Action: RunFill, Fill: f}
	case ServeFresh:
		return collapsed(serve(ServeFresh, &f.seen))
	}
	return f.Query.withoutResult(ctx, &f.seen)
}

// acquire moves a fill on from acquiring. It gives RunFill once no other node is running the
// key. Otherwise it ends the fill, with ServeFresh if an entry has turned up, or with Busy.
func (f *Fill) acquire(ctx context.Context, deadline int64) (action Action) {
	defer func() { // a policy may panic
		switch action {
		case RunFill:
			f.start()
		case ServeFresh:
			f.seen.DependOnEntry()
			f.end(&result{ending: found, entry: f.seen.Entry, source: f.seen.Source}, takeOver)
		default:
			f.Abandon()
		}
	}()
	return f.contend(ctx, deadline)
}

// contend makes its last look under the lease, and after every waiter so far has arrived.
func (f *Fill) contend(ctx context.Context, deadline int64) Action {
	t, q, seen := f.cache.tier, f.Query, &f.seen
	// A refresh is not held back by an uncacheable result, nor a miss by a failed refresh.
	ignored := cluster.Failed
	if f.purpose != ForMiss {
		ignored = cluster.Pass
	}
	t.Resume(ctx, &q.Query, seen)
	if !q.fresh(seen.Entry) {
		f.lease = t.Claim(ctx, &q.Query, seen)
	}
	version := seen.Version
	for moves := 0; ctx.Err() == nil; t.Reread(ctx, &q.Query, seen) {
		if q.fresh(seen.Entry) {
			return ServeFresh
		}
		if f.lease != nil && f.lease.Won() {
			q.endBudget()
		}
		t.Prepare(&q.Query, seen)
		if f.flight.rebase(seen.Basis); seen.Err != nil {
			return RunFill
		}
		if f.lease == nil || seen.Version != version {
			if f.dropLease(); moves == maxMoves {
				return RunFill
			}
			if f.lease, version, moves = t.Lease(&q.Query, seen), seen.Version, moves+1; f.lease == nil {
				return RunFill
			}
		} else if f.lease.Won() {
			return RunFill
		}
		switch state, err := f.lease.Try(ctx, ignored); {
		case ctx.Err() != nil:
			return Busy
		case err != nil:
			seen.Fail(err)
			return RunFill
		case state == cluster.Pass:
			f.dropLease()
			t.Reread(ctx, &q.Query, seen)
			t.Prepare(&q.Query, seen)
			return RunFill
		case state != cluster.Won && clock.Now() >= deadline:
			return Busy
		case state != cluster.Won:
			q.endBudget()
			f.lease.Wait(ctx)
		}
	}
	return Busy
}

func (f *Fill) dropLease() {
	if f.lease != nil {
		f.lease.Release(cluster.Free, 0)
		f.lease = nil
	}
}
