package echorc

import (
	"context"
	"net/http"

	"github.com/labstack/echo/v5"

	routecache "github.com/routecache/routecache/core"
)

// Detach copies the context. Sending the request through Echo again would need no
// reflection, but would charge rate limiters, spend one-time credentials, log requests that
// nobody made, and miss the route if the Echo is mounted under a stripped prefix.
func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	pooled, next := x.C, x.next
	if storeOf == nil || handlerOf == nil {
		return nil
	}
	c := pooled.Echo().NewContext(nil, nil)
	route, values := pooled.RouteInfo(), pooled.PathValues()
	c.InitializeRoute(&route, &values)
	c.SetPath(pooled.Path())
	c.SetLogger(pooled.Logger())
	swap := func(value any) (any, bool) { return c, value == any(pooled) }
	shared := []any{pooled.Logger()}
	for key := range *storeOf(pooled) {
		value := pooled.Get(key)
		if value == any(pooled) {
			value = c
		} else {
			shared = append(shared, value)
		}
		c.Set(key, value)
	}
	fork := x.TryFork(x.Context(), swap, shared...)
	if fork == nil {
		return nil
	}
	matched := *handlerOf(pooled)
	return func(ctx context.Context, call *routecache.Call) {
		run := exchange{next: next}
		run.Exchange.Exchange, run.C = *fork(ctx), c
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
		*handlerOf(c) = matched
		run.Next(call)
	}
}
