package httpcache

import (
	"bytes"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/secret"
)

// Outer middleware may show that a page is one visitor's only after the handler has returned, by
// the cookie of a session that the handler has begun. So a page that is likely to be such a one waits
// for its header to go out, and any other is taken back. From then on, a URL of that route is stored
// only once a response for it has gone out without such a cookie.

// sentWithin is how long a page waits for that. On fasthttp, a slow client can hold up the report.
const sentWithin = 250 * time.Millisecond

// lateSign is what outer middleware last added to the response for a key.
type lateSign struct {
	why reason.Reason
	// final says that it was seen after the whole app had returned, which an earlier look cannot refute.
	final bool
	// cookie says that it has a cookie which makes a page personal if that may have a token.
	cookie bool
}

// shareOnceSent gives others a response: as an entry or, if rec.why is set, as a failure. Session
// middleware says Vary: Cookie at once, and sets its cookie as the head goes out. Some says nothing,
// and a page cannot be taken back from its waiters.
func (rec *recording) shareOnceSent(res Result) {
	c, l := &rec.call, rec.lookup
	switch rec.body, rec.failure = res.Body, res.Err; {
	case rec.flushed != nil:
		rec.shareUnless(c.noteLate(l, rec.flushed, rec.body, false))
	case res.SentFollows && rec.reply == nil && (c.replay != nil || !rec.inBackground()) &&
		(l.facts.outerSession || !l.opts.Public && rec.fill.HasWaiters() && mayBeToken.Match(rec.body)) &&
		rec.plan.checkEchoes(l.opts, rec.body) == reason.None:
		rec.sending = true
		rec.fill.EndRun(rec.plan.Tags) // what outer middleware reads and writes meanwhile is not the handler's
		rec.after(sentWithin, func() { rec.shareUnless(reason.None) })
	default:
		rec.shareUnless(reason.None)
	}
}

// shareUnless ends the recording. late is what the header has shown since the handler settled it.
func (rec *recording) shareUnless(late reason.Reason) {
	switch {
	case late != reason.None:
		rec.pass(late)
	case rec.why != reason.None:
		rec.shareFailure(rec.body, rec.failure)
	default:
		rec.storeUnlessLate()
	}
	if rec.closed {
		rec.explain(true)
	}
}

// Sent reports the header as it has gone out. final says that outer middleware has returned.
func (c *Call) Sent(sent http.Header, final bool) {
	if !c.Recording() && !c.turnsBack {
		return
	}
	var header Fields
	if final || sent["Set-Cookie"] != nil {
		header = header.Append(sent)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch role := c.role.(type) {
	case *addHeaders:
		c.noteLate(c.detached.lookup, header, nil, final)
	case *comparing:
		if role.content != nil && c.noteLate(role.lookup, header, role.content.Body, final) != reason.None {
			role.content = nil
		}
	case *recording:
		if role.sending {
			role.shareUnless(c.noteLate(role.lookup, header, role.body, final))
		} else if !role.done && c.phase == committed {
			role.flushed = header
		} else if role.storable && c.noteLate(role.lookup, header, role.body, final) != reason.None {
			c.drop(role.lookup, role.entry)
		}
	}
}

var mayBeToken = regexp.MustCompile(`[\w+-]{16}|(?i:token|csrf|session)`)

func mayHaveToken(body []byte) bool { return !utf8.Valid(body) || mayBeToken.Match(body) }

// noteLate judges what was added to the header after the handler had settled it. A new cookie may be
// every visitor's, so it counts with Vary: Cookie, or if the page may have a token.
func (c *Call) noteLate(l *lookup, header Fields, body []byte, final bool) reason.Reason {
	header = slices.DeleteFunc(header, func(f Field) bool { return f.Name == "Set-Cookie" && slices.Contains(c.cookies, f.Value) })
	why, cookie := c.m.scanOuter(&Request{ResponseHeader: header}), false
	for _, f := range header {
		if f.Name != "Set-Cookie" || why != reason.None {
			continue
		}
		name, rest, _ := strings.Cut(f.Value, "=")
		value, _, _ := strings.Cut(rest, ";")
		cookie = cookie || !l.opts.StripSetCookie && !l.opts.IgnoreCookies.Match(name)
		if secret.Value(value) && bytes.Contains(body, []byte(value)) || cookie && mayHaveToken(body) {
			why = reason.VisitorCookie
		}
	}
	site, signs, key := c.at.site, c.m.cache.lateSigns, memo.Hash(l.Key)
	if why != reason.None {
		site.late.Store(true)
	}
	if last := signs.Get(key); (site.late.Load() || c.turnsBack || last != nil) && (last == nil || final || !last.final || why != reason.None && last.why == reason.None) {
		signs.Put(key, lateSign{why, final, cookie})
	}
	return why
}

// drop removes one entry, which may be nil, and nothing under its path.
func (c *Call) drop(l *lookup, en *cache.Entry) {
	if en == nil {
		return
	}
	if watch := c.m.cache.Watch(&l.Query, en); watch != nil {
		watch.Drop()
	}
}

// storeUnlessLate ends a recording whose response shows nothing personal so far.
func (rec *recording) storeUnlessLate() {
	rec.storable = true
	switch sign := rec.call.m.cache.lateSigns.Get(memo.Hash(rec.lookup.Key)); {
	case sign == nil && rec.call.at.site.late.Load():
		rec.giveUp(reason.VisitorCookie) // this response will tell
	case sign != nil && sign.why != reason.None:
		rec.pass(sign.why)
	case sign != nil && sign.cookie && mayHaveToken(rec.body):
		rec.pass(reason.VisitorCookie)
	default:
		rec.store(rec.body)
	}
}

// lookBehindTimeout finds out what outer middleware sets that a timeout hides from the cache: once for a
// key, or until it sets no cookie. It sends a replay that turns back at the cache, and so runs no handler.
func (m *Middleware) lookBehindTimeout(r *Request, at *place, l *lookup) {
	if x, ok := r.Exchange.(interface{ HidesHeader() bool }); !ok || !x.HidesHeader() {
		return
	}
	if last := m.cache.lateSigns.Get(memo.Hash(l.Key)); last != nil && last.final && !last.cookie {
		return
	}
	d := m.detach(r, at, l)
	if d == nil {
		return
	}
	ctx, cancel := cache.ForCheck(r.Exchange.Context(), time.Second) // it may queue behind this request
	go func() {
		defer cancel()
		defer func() { _ = recover() }() // of outer middleware, which shows nothing then
		c := &Call{turnsBack: true}
		d.prepare(c, &noHeaders)
		d.run(ctx, c)
	}()
	<-ctx.Done()
}
