package httpcache

import (
	"context"
	"errors"
	"net/http"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/stats"
)

// Serve handles one request: it calls the exchange's Next or Send, or Next and then Send.
func (m *Middleware) Serve(r *Request) {
	switch writes := !isSafe(r.Method); {
	case replays.Load() > 0 && m.serveReplay(r):
		return
	case m.onlyInvalidates() && !writes:
		r.Exchange.Next(nil)
		return
	case m.onlyInvalidates(), writes && (r.Method != http.MethodPost || m.opts.MaxPOST == 0):
		m.write(r)
		return
	}
	why := m.admit(r, true)
	// Most hits end here, without asking the router anything.
	early := why == reason.None && r.Method == http.MethodGet && !m.nested.Load()
	if early && m.hit(r, 0, false) {
		return
	}
	switch at := m.enter(r, false); {
	case at.isWholeRun(r):
		m.send(r, &Response{Status: http.StatusNoContent})
	case at.chain.delegates(at.level):
		m.delegate(r, &at)
	case why != reason.None:
		m.bypass(r, &at, why)
	case at.pattern == "":
		m.bypass(r, &at, reason.Unmatched)
	case at.isProbe(r):
		m.bypass(r, &at, reason.Probe)
	case early || !m.hit(r, at.level, true): // the short cut is tried once
		m.read(r, &at)
	}
}

// read serves a request that may be cached.
func (m *Middleware) read(r *Request, at *place) {
	l, why := m.newLookup(r, at)
	switch {
	case why != reason.None:
		m.bypass(r, at, why)
		return
	case (at.site.open || r.Method == http.MethodPost) && m.cache.wasDeclined(l.Key):
		m.delegate(r, at)
		return
	case l.record.OneOff(clock.Now()):
		m.bypass(r, at, reason.OneOff)
		return
	case m.opts.Shadow:
		m.shadow(r, at, l)
		return
	case m.checked && l.Origin.Route.Checks.Quarantined.Load():
		m.bypass(r, at, reason.Quarantined)
		return
	}
	switch a := m.get(r, l); a.Action {
	case cache.RunFill:
		if !m.fetchWhole(r, at, l, a.Fill) {
			m.record(r, at, l, a.Fill)
		}
	case cache.ServeStale:
		if !m.refresh(r, at, l) {
			m.replyWith(r, at, &a)
		}
	case cache.WrongKey:
		m.readApart(r, at, l, a.Entry)
	case cache.Missing:
		if r.facts.paged {
			m.bypass(r, at, reason.Precondition)
		} else { // it takes only a fresh entry
			m.replyStatus(r, at.site.origin.Route, http.StatusGatewayTimeout, &report{Served: stats.Served{Outcome: stats.Miss}, forward: "miss"})
		}
	default:
		if !m.checked || !m.verify(r, at, l, &a) {
			m.replyWith(r, at, &a, m.checkWaiterForCDN(r, l, &a)...)
		}
	}
}

// get asks the cache in the way that the request calls for.
func (m *Middleware) get(r *Request, l *lookup) cache.Answer {
	ctx := r.Exchange.Context()
	switch {
	case r.facts.paged:
		// The handler may answer with one page, even as a 200, so nothing is stored.
		l.SetBudget(ctx)
		if a := m.cache.GetFresh(ctx, &l.Query); a.Action == cache.ServeFresh && !servesPages(a.Entry) {
			return a
		}
		return cache.Answer{Action: cache.Missing}
	case r.facts.control != nil && r.facts.control.OnlyIfCached:
		return m.cache.GetFresh(ctx, &l.Query)
	}
	a := m.cache.Get(ctx, &l.Query)
	if a.Action == cache.TimedOut {
		a = m.cache.Overtake(ctx, &l.Query)
	}
	// A later look, or another's run, may also have come up with another client's entry.
	en := a.Entry
	if a.Action == cache.RunFill {
		en, _ = a.Fill.Stale()
	}
	if en == nil || !m.reconsider(r, l, &a) && !l.ForOthers(en) { // in this order, since the first may hear of a difference
		return a
	}
	if a.Action == cache.RunFill {
		a.Fill.Abandon()
	}
	return cache.Answer{Action: cache.WrongKey, Entry: en}
}

// replyWith answers a request as the cache has said, with some fields for this client alone.
func (m *Middleware) replyWith(r *Request, at *place, a *cache.Answer, personal ...HeaderEdit) {
	if a.Action == cache.Cancelled && a.Entry != nil {
		a.Action, a.Err = cache.ServeFallback, nil
	}
	route, rep := at.site.origin.Route, reportOf(a)
	switch rep.personal = personal; {
	case a.Action == cache.Cancelled && errors.Is(a.Err, context.DeadlineExceeded):
		m.replyStatus(r, route, http.StatusGatewayTimeout, &rep)
	case a.Action == cache.Cancelled:
		m.replyStatus(r, route, http.StatusServiceUnavailable, &rep)
	default:
		m.reply(r, route, a.Entry, clock.Now(), &rep)
	}
}

func isSafe(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions || method == http.MethodTrace || method == "QUERY"
}
