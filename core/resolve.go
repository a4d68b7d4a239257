package routecache

import (
	"context"
	"time"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
)

// answer is what a caller is to do.
type answer struct {
	action    action
	entry     *Entry
	tier      Tier
	collapsed bool  // it came from another caller's run
	fill      *fill // for run
	err       error // for fail and leave
}

type action uint8

const (
	serveFresh   action = iota + 1
	serveStale          // and have it refreshed
	serveInstead        // a stale entry, since the fill failed or takes too long
	run                 // the handler or loader, and end the fill
	fail                // as the leader did, with entry or err
	leave               // the caller's context has ended
	giveUp              // the wait has reached its limit
	delegate            // to an inner middleware
	otherType           // entry does not suit the request's Accept
)

// resolve is the look-up-or-fill path of both responses and values. It returns
// once there is something to serve, or it is this caller's turn to produce it.
func (e *Engine) resolve(ctx context.Context, q *lookup) answer {
	deadline := q.arrived + int64(q.cfg.maxWait)
	e.startBudget(ctx, q)
	for {
		v := e.look(ctx, q)
		if q.facts != nil && !q.facts.typeSuits(v.entry) {
			return answer{action: otherType, entry: v.entry}
		}
		if a, ok := q.served(&v); ok {
			return a
		}
		if err := ctx.Err(); err != nil {
			return answer{action: leave, err: err}
		}
		if e.passing(q, &v) {
			return e.alone(ctx, q, v.down)
		}
		f, leads := e.board(q, &v, true)
		if leads {
			return e.lead(ctx, q, f, &v, deadline)
		}
		if !v.hurried() {
			q.budget = 0
		}
		if !wait(ctx, f.landing, deadline) {
			return q.stopped(ctx, &v)
		}
		if a, ok := e.follow(ctx, q, &v, &f.landing.result); ok {
			return a
		}
	}
}

// served answers from what a look found, if that will do.
func (q *lookup) served(v *view) (answer, bool) {
	switch {
	case q.fresh(v.entry):
		return answer{action: serveFresh, entry: v.entry, tier: v.tier}, true
	case q.servableStale(v.entry):
		return answer{action: serveStale, entry: v.entry, tier: v.tier}, true
	}
	return answer{}, false
}

func wait(ctx context.Context, l *landing, deadline int64) bool {
	timer := time.NewTimer(time.Duration(deadline - now()))
	defer timer.Stop()
	select {
	case <-l.done:
		return true
	case <-ctx.Done():
	case <-timer.C:
	}
	return false
}

// stopped answers a caller whose wait ended without a result.
func (q *lookup) stopped(ctx context.Context, v *view) answer {
	switch err := ctx.Err(); {
	case q.coversError(v.entry) && (err == nil || !q.value):
		return answer{action: serveInstead, entry: v.entry, tier: v.tier}
	case err != nil:
		return answer{action: leave, err: err}
	}
	return answer{action: giveUp}
}

// follow answers a waiter from its leader's result, or reports that it must look again.
func (e *Engine) follow(ctx context.Context, q *lookup, v *view, r *result) (answer, bool) {
	switch {
	case r.ending == ceded:
		return answer{action: delegate}, true
	case r.ending == abandoned, r.ending == uncacheableHead && !q.head:
		return answer{}, false
	}
	q.vary = union(q.vary, r.vary)
	switch {
	case q.variantKey(q.vary) != r.key || !e.suits(r, q, v):
		return answer{}, false
	case r.ending == found:
		return answer{action: serveFresh, entry: r.entry, tier: r.view.tier, collapsed: true}, q.fresh(r.entry)
	case r.ending == filled:
		return answer{action: serveFresh, entry: r.entry, collapsed: true}, q.accepts(r.entry)
	case r.ending == failed && q.coversError(v.entry):
		return answer{action: serveInstead, entry: v.entry, tier: v.tier, collapsed: true}, true
	case r.ending == failed && (r.entry != nil || r.err != nil):
		return answer{action: fail, entry: r.entry, err: r.err, collapsed: true}, true
	}
	return e.alone(ctx, q, v.down), true
}

// pass remembers that a key's requests gain nothing by waiting for each other.
type pass struct {
	until    int64
	position uint64
	version  uint64
	tags     []scope.ID // that the handler declared
}

const (
	passFor     = 10 * time.Second
	maxPassTags = 16
)

func passKey(key string, kind ending) uint64 { return memo.Hash(key) + uint64(kind) }

func (e *Engine) rememberPass(kind ending, key string, v *view, tags []string) {
	p := pass{until: now() + int64(passFor), position: v.position, version: v.version()}
	for _, tag := range tags[:min(len(tags), maxPassTags)] {
		p.tags = append(p.tags, e.space.Tag(tag))
	}
	e.passes.Put(passKey(key, kind), p)
}

// passing reports whether the key was lately found uncacheable. An invalidation
// wipes that out: the burst after a product's creation must not follow its 404.
func (e *Engine) passing(q *lookup, v *view) bool {
	holds := func(kind ending) bool {
		p := e.passes.Get(passKey(v.key, kind))
		return p != nil && v.at < p.until && p.version == v.version() &&
			!e.state.ledger.Changed(q.scopes, p.position) && !e.state.ledger.Changed(p.tags, p.position)
	}
	return holds(uncacheable) || q.head && holds(uncacheableHead)
}

// ceding reports whether an inner middleware lately took this key's requests.
func (e *Engine) ceding(key string) bool {
	p := e.passes.Get(passKey(key, ceded))
	return p != nil && now() < p.until
}
