package fasthttprc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"

	routecache "github.com/routecache/routecache/core"
)

// Whatever outer middleware leaves for the handler, in a user value or a context, may
// point into the request's buffers, return to a pool or be closed when the request ends.
// No copy can be trusted, so a refresh is a replay: the request as the client sent it goes
// through the application again, and outer middleware makes its values afresh.

// replay is what a replayed request carries among its user values, where no client can
// put it.
type replay struct {
	ctx  context.Context
	call *routecache.Call
	// The middleware that is to record, and what it saw of the first request.
	m       *routecache.Middleware
	depth   int
	target  target
	header  http.Header
	values  map[any]any // nil for one that cannot be copied
	arrived bool
	// failure is the error that the handler returned. Its status is known only once the
	// application has rendered it.
	failure atomic.Pointer[error]
}

type target struct{ host, path, query string }

func (x *Exchange) target() target {
	return target{strings.Clone(x.req.Host), strings.Clone(x.req.Path), strings.Clone(x.req.Query)}
}

func (x *Exchange) replay() (rep *replay) {
	if x.hasValues && !x.timedOut {
		rep, _ = x.p.ctx.UserValue(replayKey{}).(*replay)
	}
	return rep
}

// Replay is Detach for a chain that cannot be resumed halfway. The run sends the request
// through server again, outer middleware included, and the adapter must pass each
// request to [Exchange.Serve].
func (x *Exchange) Replay(m *routecache.Middleware, server Server) func(context.Context, *routecache.Call) {
	p, h := x.p, x.p.requestHeader
	method := string(h.Method())
	if method != x.req.Method {
		return nil // an override may not be repeated, and the request would be a write
	}
	rep := &replay{m: m, depth: x.depth, target: x.target(), header: snapshot(h), values: copyValues(p.ctx)}
	lines := bytes.NewBuffer(bytes.Clone(bytes.TrimRight(h.RawHeaders(), "\r\n")))
	if lines.Len() > 0 {
		lines.WriteString("\r\n")
	} else { // the request was not read from a connection
		_ = rep.header.Write(lines) // a buffer takes everything
	}
	uri, body, streamed := string(h.RequestURI()), bytes.Clone(x.body), p.request.IsBodyStream()
	conn := x.DetachedConn()

	return func(ctx context.Context, call *routecache.Call) {
		if rep.ctx, rep.call = ctx, call; call.Method() != "" {
			method = call.Method()
		}
		// The values are the first request's, and outer middleware sets its own again.
		server(valueless{ctx}, conn, func(p Parts, serve func() Parts) {
			if p.read(fmt.Appendf(nil, "%s %s HTTP/1.1\r\n%s", method, uri, lines)) != nil {
				return
			}
			if p.request.SetBody(body); streamed && body != nil {
				p.request.SetBodyStream(bytes.NewReader(body), len(body))
			}
			p.ctx.SetUserValue(replayKey{}, rep)
			p.ctx.SetUserValue(depthKey{}, 0)
			h := serve().responseHeader
			if err := rep.failure.Load(); err != nil {
				call.Finish(routecache.Result{Head: routecache.Head{Status: h.StatusCode(), Header: snapshot(h)}, Err: *err})
			}
		})
	}
}

func copyValues(ctx requestCtx) map[any]any {
	values := map[any]any{}
	ctx.VisitUserValuesAll(func(key, value any) {
		switch k := key.(type) {
		case callKey, depthKey, replayKey:
			return
		case string:
			key = strings.Clone(k)
		}
		switch v := value.(type) {
		case nil:
		case string:
			values[key] = strings.Clone(v)
		case []byte:
			values[key] = bytes.Clone(v)
		case bool, int, int64, uint, uint64, float64:
			values[key] = v
		default:
			values[key] = nil
		}
	})
	return values
}

// Contexts gets and sets the context that a framework gives to its handlers.
type Contexts interface {
	Context() context.Context
	SetContext(context.Context)
}

// Serve hands the request to m, or, if it is a replay, takes it towards the middleware
// that waits for it. self is the exchange that embeds x.
func (x *Exchange) Serve(m *routecache.Middleware, self routecache.Exchange, contexts Contexts) {
	rep := x.replay()
	switch x.contexts = contexts; {
	case rep == nil, rep.arrived:
		m.Serve(self, &x.req)
	case x.depth < rep.depth:
		self.Next(nil)
	default:
		ctx, cancel := rep.bound(contexts.Context())
		defer cancel()
		if rep.m != m || !x.arrive(rep) {
			x.p.responseHeader.SetStatusCode(http.StatusServiceUnavailable)
			return
		}
		contexts.SetContext(ctx)
		self.Next(rep.call)
	}
}

// bound makes ctx end with the run, since outer middleware may have started from a context of
// its own.
func (rep *replay) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	expire := func() {}
	if deadline, ok := rep.ctx.Deadline(); ok {
		ctx, expire = context.WithDeadline(ctx, deadline)
	}
	stop := context.AfterFunc(rep.ctx, func() {
		if errors.Is(rep.ctx.Err(), context.Canceled) {
			cancel()
		}
	})
	return ctx, func() { stop(); expire(); cancel() }
}

// arrive makes the request what the first was at this point, or reports that it cannot.
func (x *Exchange) arrive(rep *replay) bool {
	if x.target() != rep.target {
		return false
	}
	for key, value := range rep.values {
		if value != nil {
			x.p.ctx.SetUserValue(key, value)
		} else if x.p.ctx.UserValue(key) == nil {
			return false
		}
	}
	x.ownRequest()
	restore(x.p.requestHeader, rep.header)
	rep.arrived = true
	return true
}

type probeKey struct{}

// Lasting returns the handlers' context as the engine may keep it. One that is derived
// from the RequestCtx would show another request's values later, so it shows none. The
// first answer holds for the whole request, since a timeout middleware behind the cache
// leaves a context of its own, cancelled.
func (x *Exchange) Lasting(contexts Contexts) context.Context {
	if x.ctx != nil {
		return x.ctx
	}
	if x.ctx = contexts.Context(); x.ctx != context.Background() {
		x.p.ctx.SetUserValue(probeKey{}, true)
		if x.ctx.Value(probeKey{}) != nil {
			x.ctx = valueless{x.ctx}
		}
		x.p.ctx.RemoveUserValue(probeKey{})
	}
	return x.ctx
}

type valueless struct{ context.Context }

func (valueless) Value(any) any { return nil }
