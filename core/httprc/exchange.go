package httprc

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing/iotest"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/internal/httpcache"
	"github.com/routecache/routecache/core/internal/incoming"
)

// Exchange is the part of a [routecache.Exchange] that every framework on net/http has in
// common. An adapter embeds it and adds Route, Param, Next and Detach.
type Exchange struct {
	// W and R are set from Start to End.
	W http.ResponseWriter
	R *http.Request

	req       routecache.Request
	body      []byte           // set once all of it has been peeked at
	discarded *routecache.Call // for whose response Send answers
	host      []byte           // that peer was last parsed from
	peer      netip.Addr
	marks     [httpcache.Levels]*mark
}

// Start begins a request and returns what to give to [routecache.Middleware.Serve].
func (x *Exchange) Start(w http.ResponseWriter, r *http.Request) *routecache.Request {
	x.W, x.R = w, r
	req := &x.req
	req.Method, req.Host, req.Query = r.Method, r.Host, r.URL.RawQuery
	req.Path, req.OriginalPath = incoming.Path(r.RequestURI), ""
	if sent := req.Path; sent != r.URL.Path || r.URL.RawPath != "" || strings.IndexByte(sent, '%') >= 0 {
		if req.Path = r.URL.EscapedPath(); req.Path != sent {
			req.OriginalPath = sent
		}
	}
	req.Header, req.ResponseHeader = req.Header.Append(r.Header), req.ResponseHeader.Append(w.Header())
	req.HasBody = r.ContentLength != 0
	if r.TLS != nil {
		req.TLS, req.ClientCert = true, len(r.TLS.PeerCertificates) > 0
	} else if r.URL.Scheme == "https" {
		incoming.AddScheme(req, r.URL.Scheme) // outer middleware or the request line has set it
	}
	return req
}

// End lets go of the request, so that x can be used for another.
func (x *Exchange) End() {
	x.W, x.R, x.body, x.discarded = nil, nil, nil, nil
	x.req.Reset()
}

func (x *Exchange) request() *http.Request { return x.R }

// Context returns the request's context.
func (x *Exchange) Context() context.Context { return x.R.Context() }

// Peer implements [routecache.PeerReader]. Middleware such as chi's RealIP leaves no port.
func (x *Exchange) Peer() netip.Addr {
	host := x.R.RemoteAddr
	if end := strings.IndexByte(host, ']'); end > 0 {
		host = host[1:end]
	} else if strings.Count(host, ":") == 1 {
		host, _, _ = strings.Cut(host, ":")
	}
	if host != string(x.host) { // behind a proxy, or on a Unix socket, it is mostly that of the last request
		x.host = append(x.host[:0], host...)
		x.peer, _ = netip.ParseAddr(host)
	}
	return x.peer.Unmap()
}

// These are the keys of an attached context while its call runs, and afterwards.
type (
	callKey  struct{}
	endedKey struct{}
)

// attached is a context that holds a call for as long as it runs. Gin and Echo hand the
// handler's request back to outer middleware, which may route it again.
type attached struct {
	context.Context
	call   atomic.Pointer[routecache.Call]
	target string // of its request
}

func (a *attached) Value(key any) any {
	if key == (callKey{}) && a.call.Load() != nil || key == (endedKey{}) && a.call.Load() == nil {
		return a
	}
	return a.Context.Value(key)
}

// Outer returns the call that an outer middleware put into the request's context. One that many
// requests share says nothing of a handler's subrequest.
func (x *Exchange) Outer() *routecache.Call {
	a, _ := x.R.Context().Value(callKey{}).(*attached)
	if cause := x.R.Response; a == nil && cause != nil && cause.Request != nil {
		a, _ = cause.Request.Context().Value(callKey{}).(*attached)
	}
	if a == nil {
		return nil
	}
	if call := a.call.Load(); call != nil && (call.Attach() || a.target == x.R.RequestURI) {
		return call
	}
	return nil
}

// Send writes res, without its Err.
func (x *Exchange) Send(res *routecache.Response) {
	h := x.W.Header()
	apply(h, res.Header)
	x.W.WriteHeader(res.Status)
	if len(res.Body) > 0 {
		_, _ = x.W.Write(res.Body) // the client has gone, and nobody is left to tell
	}
	if x.discarded != nil {
		x.discarded.Sent(h, false)
	}
}

// PeekBody implements [routecache.BodyPeeker].
func (x *Exchange) PeekBody(limit int) ([]byte, bool) {
	r := x.R
	if r.Body == nil || r.Body == http.NoBody {
		return nil, true
	}
	if r.ContentLength > int64(limit) {
		return nil, false
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, int64(limit)+1))
	var rest io.Reader = r.Body
	if err != nil {
		rest = iotest.ErrReader(err)
	}
	r.Body = replayedBody{io.MultiReader(bytes.NewReader(body), rest), r.Body}
	if err != nil || len(body) > limit {
		return nil, false
	}
	x.body = body
	return body, true
}

type replayedBody struct {
	io.Reader
	io.Closer
}

// Run is Next for a chain that is an http.Handler. The call may be nil.
func (x *Exchange) Run(call *routecache.Call, next http.Handler) {
	if call == nil {
		next.ServeHTTP(x.W, x.R)
		return
	}
	x.Record(call, func(w *Writer, r *http.Request) {
		next.ServeHTTP(w, r)
		x.R.Pattern = r.Pattern // for outer middleware that labels by it
	})
}

// Record runs next with the writer and request that call asks for, and does all that
// [routecache.Call] describes. It reports whether the response was discarded, in which case
// an error that the handler returned is to be dropped too. The call must not be nil.
func (x *Exchange) Record(call *routecache.Call, next func(*Writer, *http.Request)) (discarded bool) {
	own := new(struct { // one allocation for all
		w   Writer
		ctx attached
		req http.Request
	})
	w, r := &own.w, &own.req
	if w.w, w.call, w.holding = x.W, call, call.Limit() > 0; call.Recording() && len(x.W.Header()) > 0 {
		w.outer = x.W.Header().Clone()
	}
	if own.ctx.Context, own.ctx.target = x.R.Context(), x.R.RequestURI; call.Attach() {
		own.ctx.Context = call.Context(x.R.Context())
	}
	own.ctx.call.Store(call)
	defer own.ctx.call.Store(nil)
	*r = *x.R.WithContext(&own.ctx)
	if markOf(r) != nil {
		r.Response = nil // the call says it all from here on
	}
	if method := call.Method(); method != "" {
		r.Method = method
	}
	if edits := call.RequestHeader(); len(edits) > 0 {
		r.Header = cloneHeader(r.Header)
		apply(r.Header, edits)
	}
	returned := false
	defer func() {
		switch {
		case returned:
		case w.refused():
			// A handler may panic at a failed write, as a reverse proxy does.
			if v := recover(); v != nil && v != http.ErrAbortHandler && v != errDropped { //nolint:errorlint // these very values
				panic(v)
			}
			discarded = w.finish()
		default:
			w.abort()
		}
		if call.Free(); discarded {
			x.discarded = call
		}
		if r.MultipartForm != nil {
			x.R.MultipartForm = r.MultipartForm // the server removes its files
		}
	}()
	next(w, r)
	returned = true
	return w.finish()
}

// Restore returns the request that outer middleware is to see after [Exchange.Record], in
// a framework that shares one between all of a chain. It is last, the one that the chain
// left, without the changes that call asked for.
func (x *Exchange) Restore(call *routecache.Call, last *http.Request) *http.Request {
	if call.Method() == "" && len(call.RequestHeader()) == 0 {
		return last
	}
	r := *last
	r.Method, r.Header = x.R.Method, cloneHeader(last.Header)
	for _, edit := range call.RequestHeader() {
		edit.Values = x.R.Header[edit.Name]
		edit.Apply(r.Header)
	}
	return &r
}

func apply(h http.Header, edits []routecache.HeaderEdit) {
	for i := range edits {
		edits[i].Apply(h)
	}
}

func cloneHeader(h http.Header) http.Header {
	if h == nil {
		return http.Header{}
	}
	return h.Clone()
}
