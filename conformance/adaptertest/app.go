package adaptertest

import (
	"context"
	"io"
	"slices"

	routecache "github.com/routecache/routecache/core"
)

// App describes an application for [Adapter.Serve] to build in its framework.
type App struct {
	// Engine is what the app's [Cache] and [Invalidate] layers are given.
	Engine *routecache.Engine
	// Root has no prefix. Its layers are the framework's global middleware.
	Root Group

	_ struct{}
}

// Group is a set of routes with a common prefix and common middleware.
type Group struct {
	// Prefix is like "/api" or "/shops/{shop}", and follows that of the parent group.
	// No route outside the group starts with it.
	Prefix string
	// Mount asks for a router of its own, mounted at Prefix, where the framework has
	// such a thing. Otherwise it is an ordinary group.
	Mount bool
	// Use is the middleware, outermost first.
	Use []Layer
	// Routes are registered in order, and the more specific come first.
	Routes []Route
	Groups []Group

	_ struct{}
}

// Route is one handler.
type Route struct {
	// Method is an HTTP method. A GET route answers HEAD too.
	Method string
	// Pattern follows the group's prefix. A segment is a literal, a parameter such as
	// "{id}" or, if it is the last, "*" for the rest of the path. No pattern is empty
	// or ends in a slash.
	Pattern string
	// Use is the route's own middleware, outermost first.
	Use []Layer
	// Handler returns nil, or what [Context.Fail] or [Context.Stream] gave it.
	Handler func(Context) error

	_ struct{}
}

// Flatten returns the routes of g and its groups, each with its whole pattern and with
// all its layers, for a router that has no groups.
func (g Group) Flatten() []Route {
	routes := slices.Clone(g.Routes)
	for _, inner := range g.Groups {
		routes = append(routes, inner.Flatten()...)
	}
	for i := range routes {
		routes[i].Pattern = g.Prefix + routes[i].Pattern
		routes[i].Use = slices.Concat(g.Use, routes[i].Use)
	}
	return routes
}

// Layer is one middleware.
type Layer struct {
	Kind Kind
	// Options are those of a [Cache] layer.
	Options []routecache.Option
	// Patterns are those of an [Invalidate] layer. They are passed on as they are.
	Patterns []string
	// Func is a [Plain] layer. It calls next to run the rest of the chain, and returns
	// its error. If it does not call next, the rest must not run.
	Func func(c Context, next func() error) error

	_ struct{}
}

// Kind says what a [Layer] is.
type Kind int

// The kinds of layer.
const (
	Plain      Kind = iota // middleware that knows nothing of the cache
	Cache                  // the adapter's Middleware
	Invalidate             // the adapter's Invalidate
)

// Context is a request and its response as the suite's handlers and middleware use them.
// Write each method as the framework's users would. The strings that it returns must
// stay valid after the request.
//
// Context never gains a method. Extras are optional interfaces such as [Upgrader].
type Context interface {
	// Context is the context that a handler would pass to its database.
	Context() context.Context
	// Method is the request's method.
	Method() string
	// Query is the request's query as it was sent, without its "?".
	Query() string
	// Param returns a route parameter, decoded or not. Only handlers call it.
	Param(name string) string
	// RequestHeader returns the lines of one of the request's fields, or none.
	RequestHeader(name string) []string
	// Body reads the request's body.
	Body() ([]byte, error)

	// SetValue leaves a value for the rest of the chain. Only middleware calls it.
	SetValue(key, value string)
	// Value returns what SetValue left, or "".
	Value(key string) string

	// SetHeader and AddHeader change the response's header.
	SetHeader(name, value string)
	AddHeader(name, value string)
	// Status sets the status. It is called at most once, after the header is complete
	// and before the body.
	Status(code int)
	// Write and WriteString add to the body.
	io.Writer
	io.StringWriter
	// Stream sends a body that is not to be held in memory, of size bytes, or -1 if
	// that is unknown. It sets Content-Length, and then a status of 200. It may run send
	// after the handler has returned; flush pushes what was written to the client.
	Stream(size int64, send func(w io.Writer, flush func() error) error) error
	// Fail ends the request with an error status. Where handlers return errors, it
	// returns the framework's own; elsewhere it sends the status and returns nil.
	Fail(status int) error
}

// Upgrader is implemented by a [Context] unless the adapter lacks [Upgrades].
type Upgrader interface {
	// Upgrade answers 101 with "Upgrade: protocol", takes over the connection, runs serve
	// on it, possibly after the handler has returned, and closes it.
	Upgrade(protocol string, serve func(conn io.ReadWriter)) error
}

// Hinter is implemented by a [Context] unless the adapter lacks [EarlyHints].
type Hinter interface {
	// EarlyHints sends a 103 with the header so far.
	EarlyHints()
}

// TrailerSetter is implemented by a [Context] unless the adapter lacks [Trailers].
type TrailerSetter interface {
	// SetTrailer sets, after the body, a field that the Trailer header has announced.
	SetTrailer(name, value string)
}
