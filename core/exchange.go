package routecache

import (
	"context"
	"net/netip"

	"github.com/routecache/routecache/core/internal/httpcache"
)

// Exchange is one request and its response in a framework's own terms. An
// adapter implements it and hands it to [Middleware.Serve], which calls it on
// that goroutine only and keeps no reference after returning.
//
// Exchange never gains a method. Extras are optional interfaces such as
// [BodyPeeker]. Another is the method OnRoute() bool, which reports whether the
// middleware was given to the matched route itself rather than to a router or a
// group. Only then is a health check cached; without the method, only where the
// middleware stands behind another. The methods PassMarked and OuterMark, as packages httprc and
// fasthttprc have them, spare a hit under nested middlewares its allocations.
type Exchange interface {
	// Context ends when the client has gone, where the framework can tell.
	Context() context.Context

	// Route returns the route that the request matches. It is asked before
	// the handler runs, and not at all for most hits.
	Route() Route

	// Outer returns the innermost [Call] that an earlier middleware attached
	// to this request, or nil. See [Call.Attach].
	Outer() *Call

	// Next runs the rest of the chain and reports to call, as [Call]
	// describes. With a nil call it only runs the chain. A panic passes
	// through unchanged.
	Next(call *Call)

	// Send answers the request with res. Either Next was not called, and the
	// rest of the chain must not run, or its response was discarded. Send
	// keeps no reference to res, but Body and the edits' Values never change
	// and need no copy.
	Send(res *Response)

	// Detach copies the request, and returns a function that does as Next does,
	// at most once, on another goroutine and after this request has ended. That
	// run sends nothing to any client, and its context is derived from the one
	// it is given. It is best a replay, which packages httprc and fasthttprc
	// make: only that can show that a response is the same for every client.
	// Detach is called before Next or Send, perhaps several times. If it returns
	// nil, a request makes the run itself, to refresh a stale entry or to check
	// a fresh one.
	Detach() func(ctx context.Context, call *Call)
}

// IsReplay reports whether ctx is that of a replay: a copy of a request that the cache sends
// through the whole app, to refresh an entry or to check it. No client can make this true. Outer
// middleware that counts, limits or bills requests can leave those out.
func IsReplay(ctx context.Context) bool { return ctx.Value(httpcache.ReplayKey{}) != nil }

// PeerReader is implemented by an [Exchange] that knows who is at the other end.
type PeerReader interface {
	// Peer returns the peer's address as the handler would see it, or zero. It must not allocate.
	Peer() netip.Addr
}

// BodyPeeker is implemented by an [Exchange] that supports [ReadOnlyPOST].
type BodyPeeker interface {
	// PeekBody returns the request's body if it is at most limit bytes long
	// and could be read. Either way the handler, in Next and in a detached
	// run, still reads the whole body.
	PeekBody(limit int) (body []byte, ok bool)
}

// Route is what a router matched. Its field Pattern is the whole path pattern, with the prefixes
// of groups and mounts. A parameter is ":id", "{id}" or "{id:regexp}", and a wildcard is "*",
// "*name", "+" or "{name...}"; translate any other syntax. A pattern that ends in a wildcard may
// hide another router; "/*" says that nothing is known. It is empty when no route matches. The
// engine keeps it, so it must not be a view of a buffer.
type Route = httpcache.Route

// ParamReader is implemented by an [Exchange] whose routes have parameters.
type ParamReader interface {
	// Param returns the percent-decoded value of a parameter of the matched
	// route, before the handler has run.
	Param(name string) (value string, ok bool)
}

type (
	// Response is an answer that the engine gives in place of the handler.
	Response = httpcache.Response
	// HeaderEdit is one change to a header, which its method Apply makes.
	HeaderEdit = httpcache.HeaderEdit
	// Head is the start of a handler's response.
	Head = httpcache.Head
	// Result is how a handler ended.
	Result = httpcache.Result
	// Verdict tells an adapter what to do with the handler's response.
	Verdict = httpcache.Verdict
)

// Call is the engine's side of one run of a handler. In [Exchange.Next], an adapter:
//
//  1. makes the call findable if [Call.Attach], and changes the request as
//     [Call.Method] and [Call.RequestHeader] say, undoing that afterwards;
//  2. runs the chain with [Call.Context], holding back the response;
//  3. calls [Call.Finish] and follows its [Verdict].
//
// That is all where a response is complete before it is sent, as in fasthttp. Where a
// handler writes to the client as it goes, the adapter also calls [Call.Begin],
// [Call.Limit], [Call.Commit] and [Call.Release]; package httprc does so for any
// framework built on net/http. If the handler panics, Finish is not called.
//
// The methods may be called from any goroutine.
type Call = httpcache.Call
