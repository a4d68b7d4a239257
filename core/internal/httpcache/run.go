package httpcache

import (
	"context"
	"errors"
	"net/http"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
)

// record runs the handler for a fill, on the request's own goroutine.
func (m *Middleware) record(r *Request, at *place, l *lookup, f *cache.Fill) {
	l.own()
	rec := &recording{stripe: r.stripe()}
	rec.call.init(m, r, at, rec)
	if rec.start(r.Exchange.Context(), l, f); rec.ask.partial && f.Leads() {
		rec.whole = m.detach(r, at)
	}
	defer func() {
		c := &rec.call
		c.mu.Lock()
		// A refresh that panics leaves the entry in service, wherever it runs.
		if f.Purpose() == cache.InForeground && c.phase < committed && !c.takenOver && f.HasFallback() {
			if v := recover(); v != nil {
				f.LogPanic(v)
				rec.reply, c.phase = rec.stale, finished
			}
		}
		reply, rep := rec.close()
		if f.Purpose() == cache.InForeground {
			f.CountRefresh(rec.ctx, rec.run.Began, rec.err)
		}
		c.mu.Unlock()
		if reply != nil {
			m.reply(r, at.site.origin.Route, reply, clock.Now(), &rep)
		} else {
			c.count(r, rep.Served)
		}
	}()
	r.Exchange.Next(&rec.call)
}

// backgroundRun runs a request's handler for a whole response, apart from that request.
type backgroundRun func(context.Context, *lookup, *cache.Fill) error

// detach returns nil if the adapter cannot run the handler in the background.
func (m *Middleware) detach(r *Request, at *place) backgroundRun {
	next := r.Exchange.Detach()
	if next == nil {
		return nil
	}
	rec := new(recording)
	c, wasHead := &rec.call, r.Method == http.MethodHead
	c.init(m, r, at, rec)
	if c.at.outer, c.at.Place = nil, at.Detached(); wasHead {
		c.method = http.MethodGet
	}
	return func(ctx context.Context, l *lookup, f *cache.Fill) (err error) {
		ctx, rec.cancel = context.WithCancel(ctx)
		defer rec.cancel()
		defer func() {
			if v := recover(); v == http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
				err = http.ErrAbortHandler // how a reverse proxy ends a body that is cut short
			} else if v != nil {
				panic(v)
			}
		}()
		rec.start(ctx, l, f)
		rec.ask.headAsGET = wasHead
		next(ctx, c)
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.phase != finished && rec.err == nil {
			// An adapter that replays the request has outer middleware refuse it, or recover.
			return errors.New("the request did not reach the end of its handler")
		}
		return rec.err
	}
}

// refresh renews a stale entry if that is due, and reports whether it has answered the request.
//
// A background run can fail for want of something that lasts only as long as a request. So
// after such a failure, and where the adapter cannot detach, the request makes the attempt
// itself. If that fails too, it gets the stale entry.
func (m *Middleware) refresh(r *Request, at *place, asked *lookup) (answered bool) {
	l := asked.whole()
	f := m.cache.ClaimRefresh(&l.Query)
	if f == nil {
		return false
	}
	var run backgroundRun
	defer func() {
		if run == nil {
			f.Abandon()
		}
	}()
	l.own()
	ctx, partial := r.Exchange.Context(), r.Method == http.MethodHead || r.facts.ranged
	if partial || !f.FailedInBackground() {
		run = m.detach(r, at)
	}
	if run != nil {
		m.cache.Refresh(ctx, []*cache.Fill{f}, func(ctx context.Context, _ []*cache.Fill) error { return run(ctx, l, f) })
		return false
	}
	if partial || !f.RefreshNow(ctx) {
		return false
	}
	if stale, _ := f.Stale(); stale != nil && l.ForOthers(stale) {
		return false
	}
	defer f.Lapse()
	m.record(r, at, l, f)
	return true
}
