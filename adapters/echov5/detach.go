package echorc

import (
	"context"
	"net/http"
	"reflect"

	"github.com/labstack/echo/v5"

	routecache "github.com/routecache/routecache/core"
)

// Detach copies the context. Sending the request through Echo again would need no
// reflection, but would charge rate limiters, spend one-time credentials, log requests that
// nobody made, and miss the route if the Echo is mounted under a stripped prefix.
func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	pooled, next := x.c, x.next
	// Echo has no way to list what was given to Set, nor to name the matched handler, which
	// the end of the global chain calls.
	store, handler := private[map[string]any](pooled, "store"), private[echo.HandlerFunc](pooled, "handler")
	if store == nil || handler == nil {
		return nil
	}
	c, fork := pooled.Echo().NewContext(nil, nil), x.Fork()
	route, values := pooled.RouteInfo(), pooled.PathValues()
	c.InitializeRoute(&route, &values)
	c.SetPath(pooled.Path())
	c.SetLogger(pooled.Logger())
	for key := range *store {
		c.Set(key, pooled.Get(key))
	}
	matched := *handler
	return func(ctx context.Context, call *routecache.Call) {
		run := exchange{Exchange: *fork(&substitute{ctx, pooled, c}), c: c, next: next}
		run.W = echo.NewResponse(run.W, c.Logger())
		c.SetRequest(run.R)
		c.SetResponse(run.W)
		if call.Method() == http.MethodGet && route.Method == http.MethodGet {
			// The handler that AutoHandleHEAD matched would throw the body away.
			probe := c.Echo().NewContext(run.R.WithContext(ctx), nil)
			probe.Request().Method = http.MethodGet
			if get := c.Echo().Router().Route(probe); probe.Path() == route.Path {
				matched = get
			}
		}
		*private[echo.HandlerFunc](c, "handler") = matched
		run.Next(call)
	}
}

// private returns a field of c, or nil if this version of Echo has none of that name and type.
func private[T any](c *echo.Context, name string) *T {
	field := reflect.ValueOf(c).Elem().FieldByName(name)
	if !field.IsValid() || field.Type() != reflect.TypeFor[T]() {
		return nil
	}
	return (*T)(field.Addr().UnsafePointer())
}

// substitute serves middleware that puts the Echo context into the request's context.
type substitute struct {
	context.Context
	pooled, copied *echo.Context
}

func (s *substitute) Value(key any) any {
	value := s.Context.Value(key)
	if c, ok := value.(*echo.Context); ok && c == s.pooled {
		return s.copied
	}
	return value
}
