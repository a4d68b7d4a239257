package adaptertest

import (
	"context"
	"errors"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	routecache "github.com/routecache/routecache/core"
)

// The toy is a framework whose responses are complete before they are sent, and an adapter
// for it that uses only the engine's public API and can be given one fault.

type fault string

func toy(f fault, lacks ...Feature) Adapter {
	return Adapter{
		Lacks: append(lacks, HTTP2, EarlyHints, Trailers, Upgrades, StoredStreams),
		Serve: func(app App, l net.Listener) func() {
			server := &http.Server{Handler: newToyRouter(app, f), ErrorLog: log.New(io.Discard, "", 0)}
			go func() { _ = server.Serve(l) }()
			return func() { _ = server.Close() }
		},
	}
}

type toyRoute struct {
	method, pattern string
	chain           []func(*toyContext) error
}

type toyRouter struct {
	routes []toyRoute
	fault  fault
}

func newToyRouter(app App, f fault) *toyRouter {
	router := &toyRouter{fault: f}
	for _, route := range app.Root.Flatten() {
		var chain []func(*toyContext) error
		for _, layer := range route.Use {
			switch layer.Kind {
			case Cache:
				chain = append(chain, toyMiddleware(routecache.NewMiddleware(app.Engine, layer.Options...)))
			case Invalidate:
				chain = append(chain, toyMiddleware(routecache.NewInvalidator(app.Engine, layer.Patterns...)))
			case Plain:
				chain = append(chain, func(c *toyContext) error { return layer.Func(c, c.next) })
			}
		}
		chain = append(chain, func(c *toyContext) error { return route.Handler(c) })
		router.routes = append(router.routes, toyRoute{route.Method, route.Pattern, chain})
	}
	return router
}

func (route toyRoute) match(r *http.Request) (params map[string]string, ok bool) {
	params = map[string]string{}
	have, want := strings.Split(r.URL.Path, "/"), strings.Split(route.pattern, "/")
	if want[len(want)-1] == "*" && len(have) >= len(want) {
		have, want = have[:len(want)-1], want[:len(want)-1]
	}
	return params, strings.Replace(r.Method, "HEAD", "GET", 1) == route.method && slices.EqualFunc(have, want, func(have, want string) bool {
		if name := strings.Trim(want, "{}"); name != want {
			params[name] = have
			return true
		}
		return have == want
	})
}

func (router *toyRouter) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for _, route := range router.routes {
		if params, ok := route.match(r); ok {
			c := &toyContext{toyRoute: route, fault: router.fault, r: r, params: params, values: url.Values{}, header: http.Header{}, status: 200}
			c.send(w, c.next())
			return
		}
	}
	http.NotFound(w, r)
}

type toyError int

func (e toyError) Error() string { return http.StatusText(int(e)) }

func statusOf(err error) int {
	status := toyError(http.StatusInternalServerError)
	errors.As(err, &status)
	return int(status)
}

type toyContext struct {
	toyRoute
	fault  fault
	r      *http.Request
	params map[string]string
	values url.Values
	call   *routecache.Call

	status int
	header http.Header
	body   []byte
	stream func(io.Writer, func() error) error
}

func (c *toyContext) next() error {
	step := c.chain[0]
	c.chain = c.chain[1:]
	return step(c)
}

func (c *toyContext) send(w http.ResponseWriter, err error) {
	if maps.Copy(w.Header(), c.header); err != nil {
		http.Error(w, err.Error(), statusOf(err))
		return
	}
	w.WriteHeader(c.status)
	if _, _ = w.Write(c.body); c.stream != nil {
		_ = c.stream(w, http.NewResponseController(w).Flush)
	}
}

func (c *toyContext) Context() context.Context           { return c.r.Context() }
func (c *toyContext) Method() string                     { return c.r.Method }
func (c *toyContext) Query() string                      { return c.r.URL.RawQuery }
func (c *toyContext) Param(name string) string           { return c.params[name] }
func (c *toyContext) RequestHeader(name string) []string { return c.r.Header.Values(name) }
func (c *toyContext) Body() ([]byte, error)              { return io.ReadAll(c.r.Body) }
func (c *toyContext) SetValue(key, value string)         { c.values.Set(key, value) }
func (c *toyContext) Value(key string) string            { return c.values.Get(key) }
func (c *toyContext) SetHeader(name, value string)       { c.header.Set(name, value) }
func (c *toyContext) AddHeader(name, value string)       { c.header.Add(name, value) }
func (c *toyContext) Status(code int)                    { c.status = code }
func (c *toyContext) Fail(status int) error              { return toyError(status) }
func (c *toyContext) WriteString(s string) (int, error)  { return c.Write([]byte(s)) }

func (c *toyContext) Write(p []byte) (int, error) {
	c.body = append(c.body, p...)
	return len(p), nil
}

func (c *toyContext) Stream(size int64, send func(io.Writer, func() error) error) error {
	if c.stream = send; size >= 0 {
		c.header.Set("Content-Length", strconv.FormatInt(size, 10))
	}
	return nil
}

func toyMiddleware(m *routecache.Middleware) func(*toyContext) error {
	return func(c *toyContext) error {
		r, x := c.r, &toyExchange{c: c}
		req := &routecache.Request{
			Method: r.Method, Host: r.Host, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, HasBody: r.ContentLength != 0,
			Header: routecache.Fields{}.Append(r.Header), ResponseHeader: routecache.Fields{}.Append(c.header),
			TLS: r.TLS != nil, ClientCert: r.TLS != nil && len(r.TLS.PeerCertificates) > 0,
		}
		switch c.fault {
		case "drops the query":
			req.Query = ""
		case "drops the host":
			req.Host = ""
		case "drops the request's header":
			req.Header = nil
		case "drops empty fields":
			req.Header = slices.DeleteFunc(req.Header, func(f routecache.Field) bool { return f.Value == "" })
		case "hides outer Vary":
			req.ResponseHeader = nil
			delete(c.header, "Vary")
		case "overlooks certificates":
			req.ClientCert = false
		case "lets a header force a refresh":
			if r.Header.Get("X-Cache-Refresh") != "" {
				return c.next()
			}
		case "overlooks writes":
			if r.Method == http.MethodPut {
				return c.next()
			}
		}
		m.Serve(x, req)
		return x.err
	}
}

type toyExchange struct {
	c   *toyContext
	err error
}

func (x *toyExchange) Context() context.Context {
	if x.c.fault == "hides disconnects" {
		return context.Background()
	}
	return x.c.r.Context()
}

func (x *toyExchange) Route() routecache.Route {
	if x.c.fault == "takes the path for the pattern" {
		return routecache.Route{Pattern: x.c.r.URL.Path}
	}
	return routecache.Route{Pattern: x.c.pattern}
}

func (x *toyExchange) Param(name string) (string, bool) {
	value, ok := x.c.params[name]
	return value, ok && x.c.fault != "has no parameters"
}

func (x *toyExchange) Outer() *routecache.Call {
	if x.c.fault == "has no outer call" {
		return nil
	}
	return x.c.call
}

func apply(edits []routecache.HeaderEdit, h http.Header) {
	for _, edit := range edits {
		edit.Apply(h)
	}
}

func (x *toyExchange) Next(call *routecache.Call) {
	c := x.c
	if call == nil {
		x.err = c.next()
		return
	}
	outer, r, returned := c.header.Clone(), c.r, false
	defer func() {
		if c.r = r; !returned && c.fault != "shows tags after a panic" {
			c.header.Del("Cache-Tag")
		}
		if c.fault == "swallows panics" {
			_ = recover()
		}
	}()
	if c.r = r.Clone(call.Context(r.Context())); c.fault != "leaves the request as it is" {
		apply(call.RequestHeader(), c.r.Header)
	}
	if method := call.Method(); method != "" {
		c.r.Method = method
	}
	if call.Attach() {
		c.call = call
	}
	x.err, returned = c.next(), true
	if verdict := call.Finish(x.result(outer)); verdict.Discard && c.fault != "keeps a discarded response" {
		c.status, c.header, c.body, c.stream, x.err = 200, outer, nil, nil, nil
	} else {
		apply(verdict.Header, c.header)
	}
}

func (x *toyExchange) result(outer http.Header) routecache.Result {
	c := x.c
	res := routecache.Result{
		Head: routecache.Head{Status: c.status, Header: c.header, Outer: outer},
		Body: slices.Clone(c.body), Incomplete: c.stream != nil,
	}
	if x.err != nil && c.fault != "overlooks errors" {
		res.Head.Status, res.Err = statusOf(x.err), x.err
	}
	switch c.fault {
	case "stores outer headers":
		res.Head.Outer = nil
	case "overlooks streams":
		res.Incomplete = false
	case "reuses the body's memory":
		res.Body, c.body = c.body, slices.Clone(c.body)
		c.stream = func(io.Writer, func() error) error {
			clear(res.Body)
			return nil
		}
	}
	return res
}

func (x *toyExchange) Send(res *routecache.Response) {
	c := x.c
	apply(res.Header, c.header)
	if c.body, x.err = append(c.body, res.Body...), res.Err; c.fault != "always sends 200" {
		c.status = res.Status
	}
	if links := c.header["Link"]; c.fault == "sends one line of each field" && len(links) > 0 {
		c.header["Link"] = links[:1]
	}
}

func (x *toyExchange) Detach() func(context.Context, *routecache.Call) {
	c := *x.c
	c.values, c.header, c.call = maps.Clone(c.values), c.header.Clone(), nil
	switch c.fault {
	case "never refreshes":
		return nil
	case "refreshes without values":
		clear(c.values)
	case "refreshes only the handler":
		c.chain = c.chain[len(c.chain)-1:]
	}
	return func(ctx context.Context, call *routecache.Call) {
		if c.fault != "refreshes in the request's context" {
			c.r = c.r.WithContext(ctx)
		}
		(&toyExchange{c: &c}).Next(call)
	}
}
