package routecache

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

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
		if v := e.look(ctx, q); q.fresh(v.entry) && !v.entry.paged() && r.facts.typeSuits(v.entry) {
			m.reply(r, at.route, v.entry, now(), report{outcome: OutcomeHit, tier: v.tier})
		} else {
			m.bypass(r, at, reason.Precondition)
		}
		return
	case r.facts.control != nil && r.facts.control.OnlyIfCached:
		v := e.look(ctx, q)
		if m.readOtherType(r, at, v.entry) {
			return
		}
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
	if a.action == run && !r.facts.typeSuits(a.fill.view.entry) {
		a.entry = a.fill.view.entry
		a.fill.abandon()
	}
	if m.readOtherType(r, at, a.entry) {
		return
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
		if m.refresh(r, at, q) {
			return
		}
		fallthrough
	default:
		if a.err != nil {
			m.replyError(r, at.route, a.entry, a.err, rep)
		} else {
			m.reply(r, at.route, a.entry, now(), rep)
		}
	}
}

// readOtherType serves the request from its second key if en does not suit its Accept.
func (m *Middleware) readOtherType(r *Request, at place, en *Entry) bool {
	if r.facts.typeSuits(en) {
		return false
	}
	r.facts.passOver(en)
	m.read(r, at, false)
	return true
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
		cfg: m.cfg, route: at.route, key: string(key), scopes: scopes, tags: tags, losesTag: m.losesTag(r, at),
		facts: &r.facts, header: r.Header, vary: requiredVary(r), head: r.Method == http.MethodHead, force: r.facts.force,
	}
	if m.cfg.dropsQuery() {
		q.query = r.Query
	}
	if control := r.facts.control; control != nil {
		q.maxAge, q.minFresh = control.MaxAge, control.MinFresh.Value
	}
	q.arrive()
	return q, reason.None
}

// record runs the handler for a fill.
func (m *Middleware) record(r *Request, at place, f *fill) {
	f.q.own()
	rec := m.newRecording(r.Context(), r.facts, r.Method, f)
	rec.stripe = r.stripe()
	if rec.partial && f.flight != nil {
		rec.whole = m.detach(r, at)
	}
	c := m.newCall(r, at, rec)
	rec.mu = &c.mu
	defer func() {
		c.mu.Lock()
		// A refresh that panics leaves the entry in service, wherever it runs.
		if f.inRequest && !rec.finished && !rec.committed && !rec.yielded && rec.covers() {
			if v := recover(); v != nil {
				m.engine.logPanic(at.route, v)
				rec.answer, rec.finished = rec.old, true
			}
		}
		rec.abort()
		answer, rep := rec.answer, rec.report()
		if f.inRequest {
			m.engine.countRefresh(rec.ctx, at.route, time.Duration(now()-rec.began), rec.err)
		}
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
	facts.ranged, facts.accept = false, strings.Clone(facts.accept)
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

// refresh renews a stale entry if that is due, and reports whether it has answered the request.
//
// A background run can fail for want of something that only lasts as long as a request,
// such as a database session. So after each such failure, and where the adapter cannot
// detach, a request makes the attempt itself. If that fails too, it gets the stale entry.
func (m *Middleware) refresh(r *Request, at place, q *lookup) (answered bool) {
	f := m.engine.claimRefresh(q)
	if f == nil {
		return false
	}
	f.q.own()
	var whole func(context.Context, *fill) error
	defer func() {
		if whole == nil {
			f.abandon()
		}
	}()
	asksForAll := r.Method != http.MethodHead && !r.facts.ranged
	if !asksForAll || !m.engine.failedInBackground(f.flight.key) {
		whole = m.detach(r, at)
	}
	if whole != nil {
		m.engine.refresh(r.Context(), []*fill{f}, func(ctx context.Context, _ []*fill) error { return whole(ctx, f) })
	}
	if whole != nil || !asksForAll {
		return false
	}
	f.inRequest, f.q.budget = true, q.budget
	if turn := f.await(r.Context(), 0); turn == notNow {
		m.engine.pauseRefresh(f.flight.key)
	}
	if f.ended.Load() || !r.facts.typeSuits(f.view.entry) {
		return false
	}
	defer f.lapse(false)
	m.record(r, at, f)
	return true
}
