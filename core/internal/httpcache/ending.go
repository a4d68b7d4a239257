package httpcache

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/misses"
	"github.com/routecache/routecache/core/internal/reason"
)

// end marks the recording as done. why says why nothing is stored.
func (rec *recording) end(why reason.Reason) {
	rec.call.limit.Store(0)
	if rec.done, rec.sending, rec.why = true, false, why; rec.timer != nil {
		rec.timer.Stop()
	}
}

// store ends with an entry.
func (rec *recording) store(body []byte) {
	p, l, held := &rec.plan, rec.lookup, rec.call.phase == heldBack
	if why := p.checkEchoes(l.opts, body); why != reason.None {
		rec.answerHead(why, body)
		rec.pass(why)
		return
	}
	if rec.validated {
		p.Gzip = rec.stale.Gzip
	}
	p.setBody(l.opts, body, !l.facts.outerEncodes)
	if p.undated && len(l.Tags) == 0 && !slices.ContainsFunc(rec.fill.Tags(p.Tags), func(tag string) bool { return tag != cache.ExpiresTag }) {
		p.Tags = append(p.Tags, misses.AnyWrite)
	}
	rec.tagForCDN(true)
	p.Unchanged = rec.validated && p.repeats(rec.stale)
	p.noteMaker(rec.call.m, l, body)
	entry, why := rec.fill.Store(&p.Draft)
	if rec.end(why); why == reason.StoreError || why == reason.BadEntry {
		rec.trouble = why
	}
	if rec.entry = entry; rec.call.m.checked {
		rec.noteFill()
	}
	if rec.reply != nil || held && !l.opts.Shadow && (rec.rewrite.hidesETag || l.facts.ranged || len(p.Gzip) > 0) {
		rec.reply = entry
	}
}

// pass ends with a response that is for its own client alone.
func (rec *recording) pass(why reason.Reason) {
	p, f := &rec.plan, rec.fill
	if why == reason.BodySize && p.length >= 0 && !p.sniff {
		rec.answerHead(reason.None, nil) // the head says it all
	}
	switch rec.end(why); {
	case rec.run.FailureIsCallers():
		rec.giveUp(reason.Cancelled) // the answer may be to that, and says nothing of the key
	case p.failing() && p.why != reason.None:
		rec.fail(nil, nil)
	case rec.lookup.Class == heads, rec.rewrite.headAsGET && why != reason.BodySize && rec.stale == nil:
		f.PassAndRemember(heads, p.Tags)
	case why == reason.Status && AnswersCondition(p.Status) && !f.Leads():
		f.Abandon() // the handler saw this request's conditions
	default:
		f.PassAndRemember(cache.Everyone, p.Tags)
	}
	if rec.inBackground() {
		rec.cancel()
	}
}

// shareFailure gives the waiters a 5xx, a 404 or a 410, unless it repeats something of this request.
func (rec *recording) shareFailure(body []byte, err error) {
	p, said := &rec.plan, body
	if err != nil {
		said = []byte(err.Error()) // each waiter's error handler makes a body of it
	}
	if p.checkEchoes(rec.lookup.opts, said) != reason.None {
		rec.fail(nil, nil)
		return
	}
	p.noteMaker(rec.call.m, rec.lookup, nil)
	rec.fail(p.unstored(rec.lookup, body), err)
}

// fail ends with a failure. The waiters share en and err, if there are any.
func (rec *recording) fail(en *cache.Entry, err error) {
	absent := !rec.plan.failing()
	if !absent {
		rec.err = cmp.Or(err, fmt.Errorf("status %d", rec.plan.Status))
		audit.Failing(rec.lookup.Origin.Route)
	}
	if rec.forRequest && rec.reply == nil {
		rec.reply, rec.replyErr = en, err
	}
	switch rec.end(rec.why); {
	case rec.run.FailureIsCallers():
		rec.giveUp(reason.Cancelled)
	case rec.lookup.Class == heads && rec.reply == nil:
		rec.fill.Pass(heads) // there is no body to share, so one GET among the waiters runs for the rest
	default:
		rec.fill.Fail(cache.Failure{Entry: en, Err: err, Tags: rec.plan.Tags, Absent: absent})
	}
}

// giveUp lets a waiter run the handler instead. A refresh is abandoned by whoever began it.
func (rec *recording) giveUp(why reason.Reason) {
	rec.end(why)
	if rec.err = errors.New(why.Advice()); rec.fill.Purpose() == cache.ForMiss {
		rec.fill.Abandon()
	}
}

// cutShort ends a run that gave only part of a response.
func (rec *recording) cutShort() {
	if rec.call.phase == heldBack && rec.fill.HasFallback() {
		rec.reply = rec.stale
	}
	rec.giveUp(reason.Incomplete)
}

// supersede ends a run whose 304 is about another representation than the stale entry. That
// entry then answers this request alone (RFC 9111, section 4.3.4).
func (rec *recording) supersede() {
	rec.end(reason.Status)
	rec.fill.DropStale()
	rec.fill.Abandon()
}

// answerHead keeps a response that is not stored for the HEAD request that it was made for.
func (rec *recording) answerHead(why reason.Reason, body []byte) {
	if rec.answersHead(why) {
		rec.plan.sniffType(body)
		rec.reply = rec.plan.unstored(rec.lookup, body)
	}
}
