package cluster

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/scope"
)

// Claim is a short cut for the usual miss on a store that can batch. In one command it
// establishes r, takes the lease and looks again. It returns that look, if it came to it, and
// the lease, if it holds it for that look's version. Without either, and without an error, the
// caller takes the steps one by one.
func (n *Node) Claim(ctx context.Context, r *Read, life time.Duration) (*Lease, *Read, error) {
	if !n.batching(r.Raw) {
		return nil, nil, nil
	}
	life = min(life, provisionalLife)
	u := n.planUpkeep(r.epochs, life, expiring(life))
	next := n.afterUpkeep(r, u)
	if n.pending.covers(next.ask) {
		return nil, nil, ErrPending
	}
	l := n.Contend(n.LeaseKey(next.Name, next.Version))
	n.awaitRelease(ctx, l.Key)
	claim := Item{l.Key, l.value(), leaseLife}

	steps := append(slices.Clip(u.steps), swapStep(nil, claim))
	if c := n.ticker.lastClock(); c != nil {
		steps = append(steps, batch.Step{Op: batch.Increment, Key: n.clockKey, Old: c.header(), TTL: c.ttl()})
	}
	gets := len(steps)
	steps = appendGets(steps, n.appendKeys(nil, next))
	for i, e := range u.due {
		if e.token == 0 { // the lease's key rests on the new token
			require(steps, i)
		}
	}
	require(steps, len(u.steps))

	results, err := n.runBatch(steps)
	if err == nil && results[len(u.steps)].Done {
		u.apply(results)
		l.epochs, l.life = slices.Clone(r.epochs), life
		l.win(claim.Value)
		next.start.advanced = steps[gets-1].Op == batch.Increment && results[gets-1].Done
		claimed := next.Version
		n.absorb(next, valuesOf(results[gets:]))
		if n.finish(ctx, next); next.Err == nil && next.Version == claimed {
			next.lease = l
			return l, next, nil
		}
		l.Release(Free, 0) // the epochs have just moved on
		return nil, next, nil
	}
	l.Release(Free, 0)
	switch {
	case err == nil:
		u.apply(results)
	case errors.Is(err, errors.ErrUnsupported):
		err = nil
	default:
		n.withdraw(claim)
	}
	return nil, nil, err
}

// afterUpkeep plans a look that repeats r, with the epochs that r will have if u succeeds.
func (n *Node) afterUpkeep(r *Read, u upkeep) *Read {
	next := &Read{Name: r.Name, Scopes: r.Scopes, Unkeyed: r.Unkeyed, Filling: true, MaxBody: r.MaxBody, fill: new(fill)}
	next.epochs, next.ask = slices.Clone(r.epochs), make([]scope.ID, len(r.epochs))
	for i, e := range r.epochs {
		next.ask[i] = e.id
	}
	for i, e := range u.due {
		next.epochs[find(next.epochs, e.id, i)] = n.parseEpoch(*e, u.steps[i].Value)
	}
	n.locate(next)
	next.epochs, next.fetch = next.epochs[:0], next.Key
	return next
}

// withdraw follows a claim that failed. It may have landed, and others would wait for it to lapse.
func (n *Node) withdraw(claim Item) {
	n.tasks.Go(func() { _, _ = n.swap(claim.Value, Item{Key: claim.Key}) })
}
