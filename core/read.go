package routecache

import (
	"context"
	"errors"
	"net/http"

	"github.com/routecache/routecache/core/internal/reason"
)

// read serves a cacheable request: key, look up, then serve or fill. tried says that
// hit has failed already.
func (m *Middleware) read(r *Request, at place, tried bool) {
	if !m.scoped && !tried && m.hit(r, m.key(r, at.level), true) {
		return
	}
	e, ctx := m.engine, r.Context()
	q, why := m.newLookup(r, at)
	switch {
	case why != reason.None:
		m.bypass(r, at, why)
		return
	case (at.open || r.Method == http.MethodPost) && e.ceding(q.key):
		m.delegate(r, at)
		return
	case r.facts.paged:
		// The handler may answer with one page, even as a 200, so nothing is stored.
		e.startBudget(ctx, q)
		if v := e.look(ctx, q); q.fresh(v.entry) && !v.entry.paged() {
			m.reply(r, at.route, v.entry, now(), report{outcome: OutcomeHit, tier: v.tier})
		} else {
			m.bypass(r, at, reason.Precondition)
		}
		return
	case r.facts.control != nil && r.facts.control.OnlyIfCached:
		v := e.look(ctx, q)
		if !q.fresh(v.entry) {
			m.replyStatus(r, at.route, http.StatusGatewayTimeout, report{outcome: OutcomeMiss, forward: "miss"})
			return
		}
		m.reply(r, at.route, v.entry, now(), report{outcome: OutcomeHit, tier: v.tier})
		return
	}

	a := e.resolve(ctx, q)
	if a.action == giveUp {
		a = e.alone(ctx, q, nil)
	}
	rep := a.report()
	switch a.action {
	case run:
		m.record(r, at, a.fill)
	case delegate:
		m.delegate(r, at)
	case leave:
		status := http.StatusServiceUnavailable
		if errors.Is(a.err, context.DeadlineExceeded) {
			status = http.StatusGatewayTimeout
		}
		m.replyStatus(r, at.route, status, rep)
	case serveStale:
		m.startRefresh(r, at, q)
		fallthrough
	default:
		if a.err != nil {
			m.replyError(r, at.route, a.entry, a.err, rep)
		} else {
			m.reply(r, at.route, a.entry, now(), rep)
		}
	}
}

// newLookup borrows the request's header, which must be cloned before a handler runs.
func (m *Middleware) newLookup(r *Request, at place) (*lookup, reason.Reason) {
	key := m.key(r, at.level)
	if len(key) > maxKeySize {
		r.scratch.key = nil
		return nil, reason.KeyLength
	}
	scopes, tags, why := m.scopes(r, at)
	if why != reason.None {
		return nil, why
	}
	if m.scoped {
		key = appendScopes(key, scopes)
	}
	q := &lookup{
		cfg: m.cfg, route: at.route, key: string(key), scopes: scopes, tags: tags,
		header: r.Header, vary: requiredVary(r), head: r.Method == http.MethodHead, force: r.facts.force,
	}
	if control := r.facts.control; control != nil {
		q.maxAge, q.minFresh = control.MaxAge, control.MinFresh.Value
	}
	q.arrive()
	return q, reason.None
}

// record runs the handler for a fill.
func (m *Middleware) record(r *Request, at place, f *fill) {
	f.q.header = f.q.header.clone()
	rec := m.newRecording(r.Context(), r.facts, r.Method, f)
	rec.stripe = r.stripe()
	if rec.partial && f.flight != nil {
		rec.whole = m.detach(r, at)
	}
	c := m.newCall(r, at, rec)
	rec.mu = &c.mu
	defer func() {
		c.mu.Lock()
		rec.abort()
		answer, rep := rec.answer, rec.report()
		rec.plan.recycle()
		rec.plan, c.ended = nil, true
		c.mu.Unlock()
		if answer != nil && rec.finished {
			m.reply(r, at.route, answer, now(), rep)
		} else {
			c.close(r, rep)
		}
	}()
	r.exchange.Next(c)
}

// detach returns a function that runs the handler for a whole response in the
// background, or nil if the adapter cannot.
func (m *Middleware) detach(r *Request, at place) func(context.Context, *fill) error {
	next := r.exchange.Detach()
	if next == nil {
		return nil
	}
	at.outer = nil
	c, facts, method := m.newCall(r, at, nil), r.facts, knownMethod(r.Method)
	if method == http.MethodHead {
		c.method = http.MethodGet
	}
	facts.ranged = false
	return func(ctx context.Context, f *fill) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		rec := m.newRecording(ctx, facts, c.method, f)
		rec.mu, rec.detached, rec.asGET = &c.mu, cancel, method == http.MethodHead
		c.role = rec
		next(ctx, c)
		c.mu.Lock()
		defer c.mu.Unlock()
		if !rec.finished && rec.err == nil {
			// An adapter that replays the request has outer middleware refuse it, or recover.
			return errors.New("the request did not reach the end of its handler")
		}
		return rec.err
	}
}

func (m *Middleware) startRefresh(r *Request, at place, q *lookup) {
	f := m.engine.claimRefresh(q)
	if f == nil {
		return
	}
	f.q.header = f.q.header.clone()
	var whole func(context.Context, *fill) error
	defer func() {
		if whole == nil {
			f.abandon()
		}
	}()
	if whole = m.detach(r, at); whole != nil {
		m.engine.refresh(r.Context(), []*fill{f}, func(ctx context.Context, _ []*fill) error { return whole(ctx, f) })
	}
}
