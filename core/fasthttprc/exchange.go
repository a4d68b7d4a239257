package fasthttprc

import (
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"strings"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/incoming"
)

// Exchange is the part of a [routecache.Exchange] that every framework on fasthttp has in
// common. An adapter embeds it and adds Route, Param, Next, Detach and, unless it calls Serve, Context.
// It must not be copied, and a hit allocates nothing if it comes from a pool.
type Exchange struct {
	p   Parts
	req routecache.Request
	// text holds those of req's strings that fasthttp would overwrite.
	text []byte
	// Bound once, since a function handed to an interface escapes.
	addRequestLine, addResponseLine func(name, value []byte)
	mark                            *uint64

	progress
}

// progress is what an exchange has found out about its request.
type progress struct {
	fiber    Fiber // nil unless the adapter calls Serve
	ctx      context.Context
	body     []byte // set once all of it has been peeked at
	status   int    // that err is likely to be rendered with
	err      error  // that the handler returned
	notFound error  // set by Unmatched
	pinned   string // set by Pin
	ran      bool
	timedOut bool
	proxied  bool // a field names the scheme or the host
}

// Start begins a request and returns what to give to [routecache.Middleware.Serve].
func (x *Exchange) Start(p Parts) *routecache.Request {
	r := &x.req
	if x.p = p; x.addRequestLine == nil {
		x.mark = new(uint64)
		x.addRequestLine = func(name, value []byte) {
			if string(name) == "Cookie" { // assembled in a buffer that the next call reuses
				value = bytesOf(x.own(view(value)))
			} else if len(name) > 0 && name[0]|0x20 == 'x' && namesOrigin(view(name)) {
				x.proxied = true
			}
			r.Header = append(r.Header, routecache.Field{Name: view(name), Value: view(value)})
		}
		x.addResponseLine = func(name, value []byte) {
			r.ResponseHeader = append(r.ResponseHeader, routecache.Field{Name: view(name), Value: view(value)})
		}
	}
	p.requestHeader.VisitAll(x.addRequestLine)
	p.responseHeader.VisitAll(x.addResponseLine)

	r.Method, r.Host, r.Path = view(p.requestHeader.Method()), view(p.uri.Host()), view(p.uri.PathOriginal())
	if target := view(p.requestHeader.RequestURI()); target != r.Path && incoming.Path(target) != r.Path {
		r.OriginalPath = incoming.Path(target)
	}
	if !p.noQuery {
		// Only RequestURI shows what outer middleware has done to the parsed arguments.
		_, r.Query, _ = strings.Cut(view(p.uri.RequestURI()), "?")
	}
	if host := view(p.requestHeader.Host()); host != r.Host && host != "" && !httpspec.SameName(host, r.Host) {
		// A handler may read either, so both belong in the key.
		r.Header = append(r.Header, routecache.Field{Name: "X-Forwarded-Host", Value: host})
		x.proxied = true
	}
	length := p.requestHeader.ContentLength()
	if r.HasBody = length > 0 || length == chunked; p.ctx.IsTLS() {
		r.TLS, r.ClientCert = true, hasClientCert(p.ctx)
	}
	return r
}

// chunked is fasthttp's length of a body whose size is unknown.
const chunked = -1

func hasClientCert(ctx requestCtx) bool {
	// TLSConnectionState allocates.
	if conn, ok := ctx.Conn().(interface{ ConnectionState() tls.ConnectionState }); ok {
		return len(conn.ConnectionState().PeerCertificates) > 0
	}
	state := ctx.TLSConnectionState()
	return state != nil && len(state.PeerCertificates) > 0
}

// Peer implements [routecache.PeerReader].
func (x *Exchange) Peer() (addr netip.Addr) {
	if tcp, ok := x.p.ctx.RemoteAddr().(*net.TCPAddr); ok && tcp != nil {
		addr, _ = netip.AddrFromSlice(tcp.IP)
	}
	return addr.Unmap()
}

// own returns a copy of s that lasts until End.
func (x *Exchange) own(s string) string {
	x.text = append(x.text, s...)
	return view(x.text[len(x.text)-len(s):])
}

// ownRequest shields what the engine reads after the handler from what the handler does.
func (x *Exchange) ownRequest() {
	r := &x.req
	for _, s := range [...]*string{&r.Method, &r.Host, &r.Path, &r.OriginalPath, &r.Query} {
		*s = x.own(*s)
	}
	for i, field := range r.Header {
		r.Header[i] = routecache.Field{Name: x.own(field.Name), Value: x.own(field.Value)}
	}
}

func namesOrigin(name string) bool {
	return httpspec.SameName(name, "X-Forwarded-Proto") || httpspec.SameName(name, "X-Forwarded-Host") ||
		httpspec.SameName(name, "X-Forwarded-Protocol") || httpspec.SameName(name, "X-Forwarded-Ssl") || httpspec.SameName(name, "X-Url-Scheme")
}

// End lets go of the request, so that x can be used for another.
func (x *Exchange) End() {
	x.p, x.progress, x.text = Parts{}, progress{}, x.text[:0]
	x.req.Reset()
}

// callKey is that of the user value with the innermost call, or mark.
type callKey struct{}

// Outer returns the call that an outer middleware left among the user values.
func (x *Exchange) Outer() *routecache.Call {
	call, _ := x.p.ctx.UserValue(callKey{}).(*routecache.Call)
	return call
}

// PassMarked calls Next without a call, while the user values have a value for [Exchange.OuterMark]
// further in. self is the exchange that embeds x.
func (x *Exchange) PassMarked(value uint64, self interface{ Next(*routecache.Call) }) {
	defer func(replaced any) {
		if x.timedOut { // the chain is still running, and keeps the mark
			x.mark = new(uint64)
		} else {
			x.p.ctx.SetUserValue(callKey{}, replaced)
		}
	}(x.p.ctx.UserValue(callKey{}))
	*x.mark = value
	x.p.ctx.SetUserValue(callKey{}, x.mark)
	self.Next(nil)
}

// OuterMark returns the value that the nearest outer middleware has given to [Exchange.PassMarked].
func (x *Exchange) OuterMark() (value uint64, found bool) {
	if mark, ok := x.p.ctx.UserValue(callKey{}).(*uint64); ok {
		return *mark, true
	}
	return 0, false
}

// Send writes res, without its Err. It copies the body, since outer middleware that appends to a
// raw body loses it, and one that edits it in place would change it for every client.
func (x *Exchange) Send(res *routecache.Response) { x.SendShared(res, func() bool { return false }) }

// SendShared is Send without the copy, if the request shows no sign of any handler and runsFirst
// says that the router has none in front of the cache.
func (x *Exchange) SendShared(res *routecache.Response, runsFirst func() bool) {
	x.apply(res.Header)
	x.p.responseHeader.SetStatusCode(res.Status)
	if !x.ran && x.req.OriginalPath == "" && x.Outer() == nil && runsFirst() {
		x.p.response.SetBodyRaw(res.Body)
	} else {
		x.p.response.SetBody(res.Body)
	}
}

// PeekBody implements [routecache.BodyPeeker]. With StreamRequestBody it refuses a
// chunked body, since fasthttp cannot take back the start of a stream.
func (x *Exchange) PeekBody(limit int) ([]byte, bool) {
	length, streamed := x.p.requestHeader.ContentLength(), x.p.request.IsBodyStream()
	if length > limit || streamed && length < 0 {
		return nil, false
	}
	body := x.p.request.Body()
	if streamed {
		body = bytes.Clone(body)
		x.p.request.SetBodyStream(bytes.NewReader(body), length)
	}
	if len(body) > limit || streamed && len(body) != length {
		return nil, false
	}
	x.body = body
	return body, true
}
