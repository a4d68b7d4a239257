package httpcache

import (
	"context"
	"net/http"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/reason"
)

// streamAfter is how long a response of unknown length may go on after its first
// flush. A reverse proxy flushes finite bodies too, so a flush alone proves nothing.
const streamAfter = time.Second

// recording is the role of a call that turns the handler's response into an entry. This file
// has the events that move it from state to state, and ending.go the ways in which it ends.
type recording struct {
	call   Call
	run    cache.Run
	ctx    context.Context // the request's
	lookup *lookup
	fill   *cache.Fill
	stale  *cache.Entry // that the fill is to replace
	ask    ask
	stripe uint8

	whole  backgroundRun      // follows a partial request whose answer looks cacheable
	cancel context.CancelFunc // of a run in the background

	state     state
	plan      *plan       // from the head; nil once Next has returned
	timer     *time.Timer // while streaming
	validated bool        // the handler has answered 304 to the stale entry's validators

	// What has come of it.
	entry   *cache.Entry // of the handler's response
	reply   *cache.Entry // for the client, in place of that response
	why     reason.Reason
	trouble reason.Reason
	err     error // for the log, after a run in the background
}

// state is where a recording stands. It moves only downwards, and from any state to done.
type state uint8

const (
	awaitingHead state = iota // until begin
	holding                   // the body is kept, and the client has seen nothing
	streaming                 // after commit: the body is kept while it flows to the client
	done                      // the fill has ended or changed hands, and nothing more is kept
)

func (rec *recording) start(ctx context.Context, l *lookup, f *cache.Fill) {
	rec.ctx, rec.lookup, rec.fill, rec.trouble = ctx, l, f, f.Trouble()
	rec.stale, _ = f.Stale()
	rec.ask, rec.plan = newAsk(l, f, rec.call.method), plans.Get().(*plan)
	rec.run.Start(f)
}

func (rec *recording) inBackground() bool { return rec.cancel != nil }

// begin judges the head. Most responses that cannot be stored end the recording here.
func (rec *recording) begin(head Head) {
	if rec.state != awaitingHead {
		return
	}
	rec.state = holding
	superseded := false
	if rec.validated = rec.ask.revalidates && head.Status == http.StatusNotModified; rec.validated {
		superseded, head = namesAnother(rec.stale, head), revalidated(rec.stale, head)
	}
	// A partial answer is only for this request, but shows what the whole would be like.
	partial := rec.ask.partial && (rec.lookup.Class == heads || AnswersCondition(head.Status))
	if partial && AnswersCondition(head.Status) {
		head.Status = http.StatusOK
	}
	p := rec.plan
	p.make(rec.call.m, rec.lookup, head, rec.run.Began, rec.ask.hidesEncoding)
	if rec.validated && len(p.Tags) == 0 {
		p.Tags = rec.stale.Tags
	}
	rec.chooseReply()

	switch {
	case p.failing() && p.why != reason.None:
		// finish shares the failure, if it may be shared.
		if rec.why = p.why; !p.shareable || partial {
			rec.fail(nil, nil)
		}
	case superseded:
		rec.supersede()
	case p.why != reason.None:
		rec.pass(p.why)
	case partial:
		rec.fetchWhole()
	}
}

// chooseReply finds out from the head whether the client is to get something else.
func (rec *recording) chooseReply() {
	switch p := rec.plan; {
	case p.failing() && rec.fill.HasFallback():
		rec.reply, p.why = rec.stale, reason.Status
	case p.failing() && rec.fill.Purpose() != cache.ForMiss:
		p.why = reason.Status // a refresh never replaces an entry with a failure
	case rec.validated:
		rec.reply = p.unstored(rec.lookup, rec.stale.Body)
	case rec.ask.hidesETag && p.Status == http.StatusOK && notModified(rec.lookup.header, p.validators()):
		rec.reply = p.unstored(rec.lookup, nil)
	}
}

func (rec *recording) limit() int {
	if rec.state == done {
		return 0
	}
	return rec.lookup.opts.MaxBody
}

func (rec *recording) commit() Verdict {
	if rec.state != holding {
		return rec.verdict()
	}
	switch rec.state = streaming; {
	case rec.plan.length >= 0:
	case httpspec.Sequence(rec.plan.contentType):
		rec.pass(reason.Stream)
	default:
		rec.timer = time.AfterFunc(streamAfter, func() {
			rec.call.mu.Lock()
			defer rec.call.mu.Unlock()
			if rec.state != done {
				rec.pass(reason.Stream)
			}
		})
	}
	return rec.verdict()
}

func (rec *recording) release() {
	if rec.state != done {
		rec.pass(reason.BodySize)
	}
}

func (rec *recording) finish(res Result) Verdict {
	if !rec.call.takenOver {
		rec.lookup.Origin.Route.CountFill(rec.ctx, rec.stripe, clock.Since(rec.run.Began))
	}
	if res.Err != nil && rec.reply != rec.stale && rec.call.phase != committed {
		rec.reply = nil
	}
	if rec.state != done {
		rec.judge(res)
	}
	return rec.verdict()
}

// judge ends a recording whose handler has returned.
func (rec *recording) judge(res Result) {
	p, bodyBegan := rec.plan, len(res.Body) > 0 || rec.state == streaming || res.Incomplete
	if rec.validated {
		res.Body = rec.stale.Body
	}
	switch {
	case rec.ctx.Err() != nil:
		rec.giveUp(reason.Cancelled)
	case res.Err != nil && bodyBegan && p.Status < http.StatusBadRequest:
		rec.cutShort()
	case rec.stale != nil && rec.state == holding && p.Status == http.StatusInternalServerError && looksGone(res.Err):
		rec.gone()
	case res.Err != nil && p.failing():
		if rec.why = reason.Error; res.Incomplete {
			rec.why = reason.Incomplete
		}
		rec.shareFailure(nil, res.Err)
	case res.Err != nil:
		rec.pass(reason.Error)
	case len(res.Body) > rec.lookup.opts.MaxBody:
		rec.pass(reason.BodySize)
	case res.Incomplete:
		rec.pass(reason.Stream)
	case p.length >= 0 && p.length != int64(len(res.Body)) && p.Status != http.StatusNoContent:
		rec.cutShort()
	case rec.ask.headAsGET && len(res.Body) == 0:
		rec.end(reason.Partial)
		rec.fill.PassAndRemember(heads, p.Tags)
	case p.why != reason.None:
		rec.shareFailure(res.Body, nil)
	default:
		rec.store(res.Body)
	}
}

func (rec *recording) standDown(*Middleware, bool) {
	if rec.state != done {
		rec.end(reason.None)
		rec.call.m.cache.decline(rec.lookup.Key)
		rec.fill.Decline()
	}
}

// close is called when Next has returned, or panicked. It returns what the client is still to
// be sent, if anything.
func (rec *recording) close() (reply *cache.Entry, rep report) {
	if rec.state != done {
		rec.giveUp(reason.Incomplete)
	}
	if rep = rec.report(); rec.call.phase == finished {
		reply = rec.reply
	} else {
		rec.call.phase = abandoned
	}
	rec.plan.recycle()
	rec.plan = nil
	return reply, rep
}
