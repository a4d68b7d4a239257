package httpcache

import (
	"cmp"
	"net/http"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/task"
)

// reachWithin is how long a request waits for its detached run to get as far as the cache. In
// outer middleware, a replay can queue behind the request.
const reachWithin = 250 * time.Millisecond

// fetchWhole is for a HEAD or Range request whose turn it is to fill. It has the handler run
// for the whole response, so that one run serves this request and all others. If that response
// is too large, or otherwise of no use, the request is then handled as it came.
//
// It reports false, and leaves the fill alone, for any other request.
func (m *Middleware) fetchWhole(r *Request, at *place, asked *lookup, f *cache.Fill) bool {
	if !f.Leads() || r.facts.triedWhole || r.Method != http.MethodHead && !m.wantsPart(r) || at.site.get.delegates(at.level) {
		return false
	}
	panicked := true // in the adapter
	defer func() {
		if panicked {
			f.Abandon()
		}
	}()
	ctx, l := r.Exchange.Context(), asked.whole()
	run := m.newRefill(r, at, l)
	if panicked = false; run == nil {
		return false
	}
	r.facts.triedWhole, run.forRequest, run.query = true, true, memo.Hash(r.Query)
	if f.Query = &l.Query; !m.cache.Refresh(ctx, []*cache.Fill{f}, run.refill) {
		m.read(r, at)
		return true
	}
	if !task.Await(ctx, run.over, min(reachWithin, m.opts.MaxWait)) && (!run.reached.Load() || !task.Await(ctx, run.over, m.opts.MaxWait-reachWithin)) {
		if err := ctx.Err(); err != nil {
			m.replyWith(r, at, &cache.Answer{Action: cache.Cancelled, Err: err})
		} else {
			m.bypass(r, at, reason.Partial)
		}
		return true
	}

	run.call.mu.Lock()
	reply, rep, takenOver := cmp.Or(run.reply, run.entry), run.report(), run.call.takenOver.Load()
	run.call.mu.Unlock()
	switch {
	case takenOver:
		m.delegate(r, at)
	case reply == nil:
		m.read(r, at)
	default:
		m.reply(r, at.site.origin.Route, reply, clock.Now(), &rep)
	}
	return true
}

// isWholeRun reports whether a request is an outer middleware's run from fetchWhole. An inner one
// ends that run, since the request that it was made for then comes itself.
func (at *place) isWholeRun(r *Request) bool {
	rec := at.outer.recording()
	return rec != nil && rec.forRequest && rec.query == memo.Hash(r.Query)
}

// wantsPart reports whether a request's range may be part of a body that can be stored. A range
// that has it all needs no help.
func (m *Middleware) wantsPart(r *Request) bool {
	if !r.facts.ranged {
		return false
	}
	kind, from, to := httpspec.ParseRange(r.Header.Get("Range"), m.opts.MaxBody)
	return kind == httpspec.Whole || kind == httpspec.Part && to-from < m.opts.MaxBody
}
