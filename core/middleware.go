package routecache

import (
	"errors"
	"fmt"
	"slices"

	"github.com/routecache/routecache/core/internal/httpcache"
)

// Middleware is the engine with one set of options, as an adapter installs it at one
// place in a chain. It is safe for concurrent use.
type Middleware httpcache.Middleware

// NewMiddleware returns what an adapter's Middleware function serves requests with.
// It panics if an option is invalid.
func NewMiddleware(engine *Engine, opts ...Option) *Middleware {
	mustHave(engine)
	cfg, err := with(engine.defaults, opts)
	if err == nil {
		err = errors.Join(httpcache.CheckTags("Tags", cfg.Tags), cfg.checkRoute(opts))
	}
	if err != nil {
		panic(fmt.Sprintf("routecache: %v", err))
	}
	return (*Middleware)(engine.responses.NewMiddleware(&cfg.Options))
}

// NewInvalidator returns what an adapter's Invalidate function serves requests with.
// After a successful write, and before its client sees the response, it does as
// [Engine.InvalidateRoute]. It panics unless there are routes, and each starts
// with a slash.
func NewInvalidator(engine *Engine, routes ...string) *Middleware {
	mustHave(engine)
	drops, err := engine.routeScopes(routes)
	if err != nil {
		panic(err.Error())
	}
	if len(drops) == 0 {
		panic("routecache: Invalidate needs at least one route")
	}
	return (*Middleware)(engine.responses.NewInvalidator(drops, nil))
}

// NewTagInvalidator is like [NewInvalidator] for an adapter's InvalidateTags function, and does as
// [Engine.InvalidateTags]. In a tag, {name} stands for a route parameter, as in [Tags]. It panics
// unless there are tags, and each is well formed.
func NewTagInvalidator(engine *Engine, tags ...string) *Middleware {
	mustHave(engine)
	if len(tags) == 0 || slices.Contains(tags, "") {
		panic("routecache: InvalidateTags needs at least one tag, and none that is empty")
	}
	if err := httpcache.CheckTags("InvalidateTags", tags); err != nil {
		panic(fmt.Sprintf("routecache: %v", err))
	}
	return (*Middleware)(engine.responses.NewInvalidator(nil, slices.Clone(tags)))
}

func mustHave(engine *Engine) {
	if engine == nil {
		panic("routecache: the engine is nil")
	}
}

// Serve handles one request: it calls x's Next or Send, or Next and then Send.
func (m *Middleware) Serve(x Exchange, r *Request) {
	r.state.Exchange = x
	(*httpcache.Middleware)(m).Serve(twin[httpcache.Request](r))
}
