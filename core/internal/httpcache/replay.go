package httpcache

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
)

// Whatever outer middleware leaves for the handler may be closed or reused when the request
// ends. So a run in the background is a replay: a copy of the request goes through the whole app,
// and outer middleware makes its values afresh. Its call is attached to it from the start, where
// no client can put one, and waits at the middleware that made it.

// replays counts those in flight, in all engines. While there is none, no request is asked.
var replays atomic.Int32

// ReplayKey is the key of a value that the context of a replay has.
type ReplayKey struct{}

// disguise makes a replay another client's, before any middleware sees it.
type disguise struct {
	Peer   netip.Addr // zero keeps the request's own
	Header []HeaderEdit
}

func (d *disguise) isSet() bool { return d.Peer.IsValid() || len(d.Header) > 0 }

// Replay is the engine's side of a replay. It is also the context to send the request with,
// which ends with the run and has none of the first request's values.
type Replay struct {
	context.Context
	disguise
	Base context.Context // has the values that the server gives every request

	call *Call
	// values are those of the first request, if the replay passes only a part of the app.
	values context.Context

	// The call's lock guards these.
	handler context.Context // as outer middleware left it
	failure *Result         // an error that the app has yet to render

	passed  atomic.Int32 // cache middlewares, on the way to the call's
	arrived atomic.Bool
	lacks   atomic.Bool // the handler has asked for a value that only the first request had
}

// Replay begins a replay, inside the function that Detach has returned. The adapter applies its
// Peer and Header, attaches the call, sends the request and calls Answered. Its
// function must allow for being called again, with another call.
func (c *Call) Replay(ctx context.Context) *Replay {
	c.replay = &Replay{Context: ctx, Base: context.Background(), disguise: c.disguise, call: c}
	replays.Add(1)
	return c.replay
}

// StartsInside notes that there is no server to send the request to. It goes to the framework's
// root, or else straight to the middleware that waits for it.
func (rp *Replay) StartsInside(atCache bool) {
	if rp.values = context.WithoutCancel(rp.Context); atCache {
		rp.passed.Store(int32(rp.call.at.level.depth()))
	}
}

// Value notices a handler that misses something from outside the part of the app that is replayed.
func (rp *Replay) Value(key any) any {
	if key == (ReplayKey{}) {
		return true
	}
	value := rp.Base.Value(key)
	if arrived := rp.arrived.Load(); value == nil && rp.values != nil && (arrived || rp.Peer.IsValid()) && rp.values.Value(key) != nil && !isOwnKey(key) {
		rp.call.at.site.needsValues.CompareAndSwap(false, arrived)
		rp.Lacks()
	}
	return value
}

func isOwnKey(key any) bool {
	core, _, _ := strings.Cut(reflect.TypeFor[Replay]().PkgPath(), "internal/")
	return strings.HasPrefix(reflect.TypeOf(key).PkgPath(), core)
}

// Lacks notes that the handler is without a value that the first request had. That is natural for
// a client with other headers. A stranger, though, may pass a check only for want of the value.
func (rp *Replay) Lacks() { rp.lacks.Store(!rp.isSet() || rp.Peer.IsValid()) }

// Answered gives the status and header that the app has sent. Only they tell what a handler's
// error means, unless nothing was made of it.
func (rp *Replay) Answered(status int, header http.Header) {
	c := rp.call
	if rp.arrived.Load() {
		defer c.Sent(header, true)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if result := rp.failure; result != nil && c.phase < finished {
		if status > http.StatusOK {
			result.Head = Head{Status: status, Header: header, Outer: header}
		}
		c.finish(*result)
	}
}

// end is called when the app has returned, or panicked. A timeout may have left the handler running.
func (rp *Replay) end() {
	replays.Add(-1)
	c := rp.call
	c.mu.Lock()
	if c.phase != finished {
		c.phase = abandoned
	}
	c.mu.Unlock()
	if deadline, ok := rp.Deadline(); ok && !time.Now().Before(deadline) {
		<-rp.Done() // the handler's timer may have fired first
	}
}

// serveReplay reports whether r is a replay on its way to its call, and then deals with it.
func (m *Middleware) serveReplay(r *Request) bool {
	c := r.Exchange.Outer()
	if c == nil || c.replay == nil || c.replay.arrived.Load() || c.path != memo.Hash(r.sentPath()) {
		return false
	}
	switch rp := c.replay; {
	case m.onlyInvalidates(), int(rp.passed.Add(1)) <= c.at.level.depth():
		r.Exchange.Next(nil)
	case m != c.m || !rp.arrive(r):
		m.send(r, &Response{Status: http.StatusServiceUnavailable})
	case c.turnsBack:
		m.send(r, &Response{Status: http.StatusNoContent})
	default:
		r.Exchange.Next(c)
	}
	return true
}

// arrive reports whether r is still the request that was copied, but for its disguise. Outer
// middleware may have changed that before the copy was made, and change it again.
func (rp *Replay) arrive(r *Request) bool {
	c, first := rp.call, rp.call.detached.lookup
	samePeer := r.peer() == rp.call.detached.peer
	if r.Method != c.method || r.Exchange.Route().Pattern != c.at.pattern || rp.Peer.IsValid() && samePeer || !rp.isSet() && !samePeer {
		return false
	}
	seen := r.Header
	defer func() { r.Header = seen }()
	r.Header = rp.undisguised(seen)
	if why := c.m.admit(r, false); why != reason.None && why != reason.Closed { // Close waits for refreshes
		return false
	}
	r.facts.apart = first.facts.apart
	l, why := c.m.newLookup(r, &c.at)
	if why != reason.None || l.Key != first.Key || l.Variant(first.Vary) != first.Variant(first.Vary) {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase != beforeHead {
		return false
	}
	if c.recording() != nil { // the entry is for what the handler sees, and must not repeat its tokens
		first.header = seen.clone()
	}
	return !rp.arrived.Swap(true)
}

// undisguised returns header with the first request's lines in place of the disguise's.
func (rp *Replay) undisguised(header Fields) Fields {
	edited := func(f Field) bool {
		return slices.ContainsFunc(rp.Header, func(e HeaderEdit) bool { return httpspec.SameName(e.Name, f.Name) })
	}
	original := slices.DeleteFunc(slices.Clone(rp.call.detached.lookup.header), func(f Field) bool { return !edited(f) })
	return append(slices.DeleteFunc(slices.Clone(header), edited), original...)
}

// bound makes the handler's context end with the run, since outer middleware may have started
// from a context of its own.
func (rp *Replay) bound(parent context.Context) context.Context {
	ctx, cancel := context.WithCancel(context.WithValue(parent, ReplayKey{}, true))
	expire := func() {}
	if deadline, ok := rp.Deadline(); ok {
		ctx, expire = context.WithDeadline(ctx, deadline)
	}
	context.AfterFunc(rp.Context, func() {
		if errors.Is(rp.Err(), context.DeadlineExceeded) {
			<-ctx.Done() // so that the handler gets the same error
		}
		expire()
		cancel()
	})
	rp.call.mu.Lock()
	defer rp.call.mu.Unlock()
	rp.handler = ctx
	return ctx
}

// holdsBack reports whether a result is not to be believed, or not yet. The call's lock is held.
func (rp *Replay) holdsBack(result Result) bool {
	if rp.lacks.Load() || rp.handler != nil && rp.handler.Err() != nil && rp.Err() == nil {
		return true // a timeout in front of the cache may have cut it short
	}
	if result.Err != nil && rp.call.phase == beforeHead {
		result.Head = Head{Status: result.Head.Status, Header: http.Header{}}
		rp.failure = &result
	}
	return rp.failure != nil
}
