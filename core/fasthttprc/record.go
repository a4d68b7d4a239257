package fasthttprc

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"syscall"
	"testing/iotest"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/task"
)

// Record runs next, the rest of the chain, and does all that [routecache.Call] describes.
// The call may be nil. If the response is discarded, Send follows, and an error that the
// handler returned is to be dropped too. After [Exchange.Serve], it also gives the handlers
// the call's context.
func (x *Exchange) Record(call *routecache.Call, next func()) {
	if x.ran = true; call == nil {
		next()
		return
	}
	var before outer
	if h, res := x.p.responseHeader, x.p.response; call.Recording() {
		before = outer{h.StatusCode(), snapshot(h), h.ContentType(), res.IsBodyStream() || len(res.Body()) > 0}
		defer call.Free()
	}
	x.run(call, next)
	x.scanResponse()

	result := routecache.Result{Head: routecache.Head{Status: cmp.Or(x.status, x.p.responseHeader.StatusCode())}, Err: x.err}
	switch {
	case call.Recording():
		if x.collect(&result, call, &before); !x.timedOut {
			x.p.ctx.SetUserValue(call, &sent{call, x.p.responseHeader})
			result.SentFollows = true
		}
	case call.Limit() > 0: // a write, whose header may name more to invalidate
		result.Head.Header = httpspec.Canonical(snapshot(x.p.responseHeader))
	}
	if verdict := call.Finish(result); !verdict.Discard {
		x.apply(verdict.Header)
	} else {
		x.p.response.ResetBody()
		x.p.responseHeader.SetStatusCode(before.status)
		x.p.responseHeader.SetStatusMessage(nil)
		restore(x.p.responseHeader, before.header)
		x.scanResponse()
	}
}

// sent is a user value. fasthttp closes those once all outer middleware has returned.
type sent struct {
	call   *routecache.Call
	header header
}

func (s *sent) Close() error {
	var header http.Header
	if len(s.header.Peek("Set-Cookie")) > 0 {
		header = snapshot(s.header)
	}
	s.call.Sent(header, true)
	return nil
}

// Fail records, inside Record's next, that the handler returned err to its framework,
// which will most likely render it with status. Other requests may be given err.
func (x *Exchange) Fail(status int, err error) { x.status, x.err = status, err }

// TimedOut records, inside Record's next, that the handler is still running and that the
// server will send RequestCtx.LastTimeoutErrorResponse, which is res. From then on x
// leaves the RequestCtx alone.
func (x *Exchange) TimedOut(res response, resHeader responseHeader) {
	x.timedOut, x.p.response, x.p.responseHeader = true, res, resHeader
}

// run runs next on the request as the call wants it.
func (x *Exchange) run(call *routecache.Call, next func()) {
	p, replaced, method := &x.p, x.p.ctx.UserValue(callKey{}), call.Method()
	if call.Attach() {
		x.ownRequest()
		x.Context() // before the chain can change it
	}
	if call == x.Outer() {
		x.checkValues()
	}
	if x.fiber != nil { // this alone tells AddTags that the context is a request's
		x.fiber.SetContext(call.Context(x.fiber.Context()))
	}
	if p.ctx.SetUserValue(callKey{}, call); method != "" {
		p.requestHeader.SetMethod(method)
	}
	undo, returned := edit(p.requestHeader, call.RequestHeader()...), false
	defer func() {
		if x.timedOut {
			return
		}
		if !returned { // a recovery middleware sends this header
			edit(p.responseHeader, routecache.HeaderEdit{Name: "Cache-Tag"})
		}
		if p.ctx.SetUserValue(callKey{}, replaced); method != "" {
			p.requestHeader.SetMethod(x.req.Method)
		}
		edit(p.requestHeader, undo...)
	}()
	next()
	if returned = true; call.Recording() && !x.timedOut && x.err == nil {
		x.checkRoute()
	}
}

// outer is the response as outer middleware left it.
type outer struct {
	status      int
	header      http.Header
	contentType []byte // a view, of the default if none is set
	hasBody     bool
}

// collect adds the response of a recorded run to its result.
func (x *Exchange) collect(result *routecache.Result, call *routecache.Call, before *outer) {
	head, res := &result.Head, x.p.response
	streamed := res.IsBodyStream()
	head.Header, head.Outer = snapshot(x.p.responseHeader), before.header

	var body []byte
	size := x.p.responseHeader.ContentLength()
	switch {
	case head.Status == http.StatusNoContent, head.Status == http.StatusNotModified:
		streamed, size = false, 0 // fasthttp leaves out the text that SendStatus sets
	case !streamed && (x.req.Method != http.MethodHead || call.Method() != ""):
		body = res.Body()
		size = len(body)
		delete(head.Header, "Content-Length") // fasthttp counts again
	}
	// fasthttp sniffs no type, and sends its default only with a body.
	if t := x.p.responseHeader.ContentType(); len(t) == 0 || size == 0 && view(t) == defaultType && len(before.contentType) > 0 && &t[0] == &before.contentType[0] {
		head.Header[contentType] = nil
		if head.Outer = head.Outer.Clone(); len(t) > 0 {
			head.Outer[contentType] = nil
		}
	}
	if result.Err != nil {
		result.Incomplete = len(body) > 0 || streamed
		return
	}
	call.Begin(*head)

	switch limit := call.Limit(); {
	case limit == 0:
	case !x.timedOut && head.Status < http.StatusInternalServerError && x.deadlinePassed():
		result.Err, result.Incomplete = context.DeadlineExceeded, true
	case x.timedOut, before.hasBody, size < 0, x.p.ctx.Hijacked(), size == 0 && closed(x.p.ctx):
		result.Incomplete = true
	case size > limit:
		call.Release()
	case streamed && !call.Reserve(size):
	case streamed:
		result.Body, result.Incomplete = x.drain(size)
		x.scanResponse()
	default:
		result.Body = bytes.Clone(body)
	}
}

// deadlinePassed reports whether a timeout behind the cache fired before the handler ended.
func (x *Exchange) deadlinePassed() bool {
	return x.fiber != nil && errors.Is(x.fiber.Context().Err(), context.DeadlineExceeded)
}

// drain turns a body stream of a known size into a body.
func (x *Exchange) drain(size int) (body []byte, failed bool) {
	body, err := readStream(x.p.response.BodyStream(), size)
	if err != nil {
		// The client gets what it would have got: the start, and a broken connection.
		x.p.response.SetBodyStream(io.MultiReader(bytes.NewReader(body), iotest.ErrReader(err)), size)
		return nil, true
	}
	x.p.response.SetBody(body)
	return body, false
}

func readStream(stream io.Reader, size int) (body []byte, err error) {
	defer task.Catch(&err, "routecache: the body stream panicked") // as fasthttp does
	body = make([]byte, size)
	if n, err := io.ReadFull(stream, body); err != nil {
		return body[:n], fmt.Errorf("routecache: the body stream broke off: %w", err)
	}
	if n, _ := io.CopyN(io.Discard, stream, 1); n > 0 {
		return body, fmt.Errorf("routecache: the body stream is longer than %d bytes", size)
	}
	return body, nil
}

// closed reports whether the handler dropped the connection, which leaves an empty 200.
func closed(ctx requestCtx) bool {
	conn := ctx.Conn()
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	switch conn := conn.(type) {
	case interface{ IsClosed() bool }:
		return conn.IsClosed()
	case syscall.Conn:
		raw, err := conn.SyscallConn()
		return err != nil || raw.Control(func(uintptr) {}) != nil
	}
	return false
}
