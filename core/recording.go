package routecache

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/reason"
)

// streamAfter is how long a response of unknown length may go on after its first
// flush. A reverse proxy flushes finite bodies too, so a flush alone proves nothing.
const streamAfter = time.Second

// recording is the role of a call that fills an entry.
type recording struct {
	mu     *sync.Mutex // the call's
	ctx    context.Context
	m      *Middleware
	f      *fill
	q      *lookup // f's, which changes hands with f
	began  int64
	facts  facts
	stripe uint8
	shared bool   // the entry is bound for the shared store
	old    *Entry // the stale entry, if there is one

	// How the handler is asked.
	edits        []HeaderEdit
	asGET        bool
	plain        bool // Accept-Encoding is withheld
	stripped     bool // the client's validators are withheld
	revalidating bool // with old's validators
	// partial says that the request goes through as it is, since it is for the head or
	// a range. If the answer looks cacheable, whole then fetches the rest.
	partial  bool
	whole    func(context.Context, *fill) error
	detached context.CancelFunc // set if there is no client

	plan      *plan // nil once the call has ended
	open      bool  // the fill is this recording's to end
	committed bool
	finished  bool
	yielded   bool
	timer     *time.Timer

	why       reason.Reason
	entry     *Entry
	answer    *Entry // for the client, in place of the handler's response
	validated bool   // the handler answered 304 to old's validators
	trouble   reason.Reason
	err       error
}

func (m *Middleware) newRecording(ctx context.Context, facts facts, method string, f *fill) *recording {
	rec := &recording{ctx: ctx, m: m, f: f, q: f.q, began: f.began, facts: facts, old: f.view.entry, plan: plans.Get().(*plan), open: true, trouble: f.trouble()}
	rec.facts.accept = strings.Clone(facts.accept) // the handler may change the request
	rec.shared, rec.partial = f.view.read != nil, facts.ranged || method == http.MethodHead
	if rec.partial || f.flight == nil && facts.conditional {
		// A key that was lately uncacheable is best left to its handler.
		return rec
	}
	strip := func(name string) {
		for _, field := range f.q.header {
			if httpspec.SameName(field.Name, name) {
				rec.edits = append(rec.edits, HeaderEdit{Name: name})
				return
			}
		}
	}
	if rec.plain = m.cfg.compress && f.flight != nil; rec.plain {
		strip(acceptEncoding)
	}
	if method == http.MethodPost {
		return rec
	}
	rec.stripped = facts.conditional
	for _, name := range [...]string{"If-None-Match", "If-Modified-Since", "Range", "If-Range"} {
		strip(name)
	}
	if old := rec.old; old != nil && old.head.status == http.StatusOK && !f.q.force {
		ask := func(name, value string) {
			rec.edits, rec.revalidating = append(rec.edits, HeaderEdit{Name: name, Values: []string{value}}), true
		}
		if etag := old.etag[0]; etag != "" && !old.head.madeETag {
			ask("If-None-Match", etag)
		}
		if modified := old.field("Last-Modified"); modified != "" {
			ask("If-Modified-Since", modified)
		}
	}
	return rec
}

// restore gives an inner middleware's request the fields that the client sent, and
// returns the edits that do so for its handler.
func (rec *recording) restore(r *Request) (edits []HeaderEdit) {
	if rec.detached != nil {
		return nil
	}
	for _, edit := range rec.edits {
		r.Header = slices.DeleteFunc(r.Header, func(f Field) bool { return httpspec.SameName(f.Name, edit.Name) })
		var values []string
		for _, f := range rec.q.header {
			if httpspec.SameName(f.Name, edit.Name) {
				r.Header, values = append(r.Header, f), append(values, f.Value)
			}
		}
		edits = append(edits, HeaderEdit{Name: edit.Name, Values: slices.Clip(values)})
		r.facts.conditional = rec.facts.conditional
	}
	return edits
}

func (rec *recording) begin(head Head) {
	if !rec.open {
		return
	}
	superseded := false
	if rec.validated = rec.revalidating && head.Status == http.StatusNotModified; rec.validated {
		superseded = namesAnother(rec.old, head)
		head = revalidated(rec.old, head)
	}
	// These answer only this request, but show what the whole response would be like.
	glimpse := rec.partial && (rec.q.head || answersCondition(head.Status))
	if glimpse && answersCondition(head.Status) {
		head.Status = http.StatusOK
	}
	p := rec.plan
	p.make(rec.q, head, rec.began, rec.plain)
	if p.announceVary(rec.m, &rec.facts); p.shareable {
		p.findUnkeyed(rec.q, head.Outer)
	}
	if rec.validated && len(p.Tags) == 0 {
		p.Tags = rec.old.more.tags
	}

	failing := head.Status >= http.StatusInternalServerError
	switch {
	case failing && rec.covers():
		rec.answer, p.why = rec.old, reason.Status
	case failing && rec.f.background:
		p.why = reason.Status
	case rec.stripped && head.Status == http.StatusOK && notModified(rec.q.header, p.validators()),
		rec.validated:
		rec.answer = p.provisional(rec.q.route, rec.old, rec.validated)
	}
	switch {
	case failing && p.why != reason.None:
		// finish shares the failure, if it may be shared.
		if rec.why = p.why; !p.shareable || glimpse {
			rec.fail(result{})
		}
	case superseded:
		// The old body answers this request alone (RFC 9111, section 4.3.4).
		rec.close(reason.Status)
		rec.f.drop()
		rec.f.abandon()
	case p.why != reason.None:
		rec.pass(p.why)
	case glimpse:
		rec.handOver()
	}
}

// covers reports whether the stale entry may stand in for a failure.
func (rec *recording) covers() bool {
	return rec.q.coversError(rec.old) || rec.f.inRequest && rec.q.servableStale(rec.old)
}

// handOver leaves the fill, with its waiters, to a background run.
func (rec *recording) handOver() {
	e, f, whole := rec.m.engine, rec.f, rec.whole
	if rec.close(reason.Partial); whole == nil {
		f.abandon()
		return
	}
	own := *f.q
	own.head = false
	f.q = &own
	e.detach(rec.ctx, []*fill{f}, func(ctx context.Context) (bool, error) {
		f.began = now()
		return true, e.supervise(ctx, []*fill{f}, func() error { return whole(ctx, f) })
	})
}

// close notes why nothing is stored, and that the recording has no more to do.
func (rec *recording) close(why reason.Reason) {
	rec.open, rec.why = false, why
	if rec.timer != nil {
		rec.timer.Stop()
	}
}

func (rec *recording) pass(why reason.Reason) {
	rec.close(why)
	switch {
	case rec.ctx.Err() != nil:
		rec.giveUp(reason.Cancelled) // the answer may be to that, and says nothing of the key
	case rec.plan.Status >= http.StatusInternalServerError && rec.plan.why != reason.None:
		rec.fail(result{})
	case rec.q.head, rec.asGET && why != reason.BodySize && rec.old == nil:
		rec.f.pass(uncacheableHead, rec.plan.Tags) // HEAD may have a handler of its own
	case why == reason.Status && answersCondition(rec.plan.Status) && rec.f.flight == nil:
		rec.f.abandon() // the handler saw this request's conditions
	default:
		rec.f.pass(uncacheable, rec.plan.Tags)
	}
	if rec.detached != nil {
		rec.detached()
	}
}

func (rec *recording) fail(r result) {
	rec.close(rec.why)
	if rec.err = r.err; rec.err == nil {
		rec.err = fmt.Errorf("status %d", rec.plan.Status)
	}
	switch {
	case rec.ctx.Err() != nil:
		rec.giveUp(reason.Cancelled)
	case rec.q.head && rec.answer == nil:
		// There is no body to share, so one GET among the waiters runs for the rest.
		rec.f.end(&result{ending: uncacheableHead}, cluster.Free, 0)
	default:
		rec.f.verify(&r, rec.plan.Tags)
		rec.f.fail(r)
	}
}

// giveUp lets a waiter run the handler instead.
func (rec *recording) giveUp(why reason.Reason) {
	rec.close(why)
	if rec.err = errors.New(why.Advice()); !rec.f.background {
		rec.f.abandon()
	}
}

func (rec *recording) limit() int {
	if !rec.open {
		return 0
	}
	return rec.m.cfg.maxBody
}

func (rec *recording) commit() Verdict {
	rec.committed = true
	switch {
	case !rec.open, rec.plan.length >= 0:
	case httpspec.Sequence(rec.plan.contentType):
		rec.pass(reason.Stream)
	default:
		rec.timer = time.AfterFunc(streamAfter, func() {
			rec.mu.Lock()
			defer rec.mu.Unlock()
			if rec.open {
				rec.pass(reason.Stream)
			}
		})
	}
	return rec.verdict()
}

func (rec *recording) release() {
	if rec.open {
		rec.pass(reason.BodySize)
	}
}

func (rec *recording) finish(res Result) Verdict {
	if rec.finished = true; !rec.yielded {
		rec.m.engine.countFill(rec.ctx, rec.q.route, rec.stripe, time.Duration(now()-rec.began))
	}
	bodyBegan := len(res.Body) > 0 || rec.committed || res.Incomplete
	if rec.validated {
		res.Body = rec.old.body
	}
	if res.Err != nil && rec.answer != rec.old && !rec.committed {
		rec.answer = nil
	}
	p := rec.plan
	switch {
	case !rec.open:
	case rec.ctx.Err() != nil:
		rec.giveUp(reason.Cancelled)
	case res.Err != nil && bodyBegan && p.Status < http.StatusBadRequest:
		rec.cutShort()
	case rec.old != nil && !rec.committed && p.Status == http.StatusInternalServerError && looksGone(res.Err):
		rec.answer = nil
		rec.close(reason.Error)
		rec.f.pass(uncacheable, p.Tags)
	case res.Err != nil && p.Status >= http.StatusInternalServerError:
		if rec.why = reason.Error; res.Incomplete {
			rec.why = reason.Incomplete
		}
		rec.shareFailure(nil, res.Err)
	case res.Err != nil:
		rec.pass(reason.Error)
	case len(res.Body) > rec.m.cfg.maxBody:
		rec.pass(reason.BodySize)
	case res.Incomplete:
		rec.pass(reason.Stream)
	case p.length >= 0 && p.length != int64(len(res.Body)) && p.Status != http.StatusNoContent:
		rec.cutShort()
	case rec.asGET && len(res.Body) == 0:
		rec.close(reason.Partial)
		rec.f.pass(uncacheableHead, rec.plan.Tags)
	case p.why != reason.None:
		rec.shareFailure(res.Body, nil)
	default:
		rec.store(res.Body)
	}
	return rec.verdict()
}

// cutShort ends a run that gave only part of a response.
func (rec *recording) cutShort() {
	if rec.giveUp(reason.Incomplete); !rec.committed && rec.covers() {
		rec.answer = rec.old
	}
}

// shareFailure gives the waiters a 5xx, unless it repeats something of this request.
func (rec *recording) shareFailure(body []byte, err error) {
	p := rec.plan
	if p.checkEchoes(rec.m.cfg, body) != reason.None {
		rec.fail(result{})
		return
	}
	p.Body = body
	p.learnType(rec.q.route, &rec.facts)
	rec.fail(result{entry: p.provisional(rec.q.route, nil, false), err: err, vary: p.Vary, key: rec.q.variantKey(p.Vary)})
}

func (rec *recording) store(body []byte) {
	p := rec.plan
	if why := p.checkEchoes(rec.m.cfg, body); why != reason.None {
		rec.pass(why)
		return
	}
	p.setBody(rec.m.cfg, body, !rec.facts.outerEncodes)
	p.learnType(rec.q.route, &rec.facts)
	entry, why := rec.f.complete(&p.draft)
	rec.close(why)
	rec.entry = entry
	if why == reason.StoreError || why == reason.BadEntry {
		rec.trouble = why
	}
	if rec.answer != nil || !rec.committed && (rec.stripped || rec.facts.ranged || len(p.Gzip) > 0) {
		rec.answer = entry
	}
}

func (rec *recording) yield(*Middleware, bool) {
	if rec.yielded = true; rec.open {
		rec.close(reason.None)
		rec.f.e.rememberPass(ceded, rec.q.key, &rec.f.view, nil)
		rec.f.end(&result{ending: ceded}, cluster.Free, 0)
	}
}

// abort ends the fill if the handler panicked.
func (rec *recording) abort() {
	if rec.open {
		rec.giveUp(reason.Incomplete)
	}
}

func (rec *recording) verdict() Verdict {
	if rec.answer != nil || rec.detached != nil {
		return Verdict{Discard: true}
	}
	header := append(rec.plan.verdict[:0], hideTags)
	if rec.plan.announced != nil {
		header = append(header, HeaderEdit{Name: "Vary", Values: rec.plan.announced, Add: true})
	}
	if en := rec.entry; en != nil && en.head.madeETag {
		header = append(header, HeaderEdit{Name: "Etag", Values: en.etag[:]})
	}
	rep := rec.report()
	return Verdict{Header: rep.appendHeaders(header, rec.m.cfg, rec.entry, now())}
}

func (rec *recording) report() report {
	rep := report{outcome: OutcomeMiss, why: rec.why, forward: "uri-miss", own: rec.plan.own, forced: rec.q.force}
	switch {
	case rec.q.force:
		rep.forward = "request"
	case rec.old != nil:
		rep.forward = "stale"
	case len(rec.q.vary) > 0:
		rep.forward = "vary-miss"
	}
	if rec.validated {
		rep.status = http.StatusNotModified
	}
	rep.stored = rec.entry != nil && (rec.why == reason.None || rec.why == reason.BadEntry)
	if rep.stored && rec.f.inRequest {
		rep.outcome = OutcomeHit // the run counts as a refresh, and this request as its first waiter
	}
	if rec.trouble != reason.None {
		if rep.outcome = OutcomeRetry; rep.why == reason.None {
			rep.why = rec.trouble
		}
	}
	if rec.answer != nil && rec.answer == rec.old {
		rep.outcome, rep.status, rep.why, rep.own = OutcomeStale, rec.plan.Status, reason.None, nil
	}
	return rep
}
