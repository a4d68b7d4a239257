package ginrc

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/gin-gonic/gin"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// Detach makes a new context at the same place in the chain. Copy would lose that place, and
// a copy by value would share the router's buffers with whichever request comes next.
func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	pooled, app := x.c, appOf(x.c)
	parent, safe := unpooled(x.R.Context())
	if app == nil || !safe {
		return nil
	}
	var c *gin.Context // made by the run
	swap := func(value any) (any, bool) { return c, value == any(pooled) }

	owned := pooled.Copy()
	values := slices.Collect(maps.Values(owned.Keys))
	if s, ok := parent.(*snapshot); ok {
		parent, values = context.Background(), slices.AppendSeq(values, maps.Values(s.values))
	}
	fork := x.TryFork(parent, swap, slices.DeleteFunc(values, func(value any) bool { return value == any(pooled) })...)
	if fork == nil {
		return nil
	}
	handlers, index, sameSite, accepted := *handlersOf(pooled), *indexOf(pooled), *sameSiteOf(pooled), slices.Clone(pooled.Accepted)
	return func(ctx context.Context, call *routecache.Call) {
		run := exchange{Exchange: *fork(ctx), detached: true}
		c = gin.CreateTestContextOnly(run.W, app) // Gin has no other constructor
		c.Request, c.Params, c.Keys, c.Accepted = run.R, owned.Params, owned.Keys, accepted
		*handlersOf(c), *indexOf(c), *sameSiteOf(c), *fullPathOf(c) = handlers, index, sameSite, owned.FullPath()
		for key, value := range c.Keys {
			if value == any(pooled) {
				c.Keys[key] = c
			}
		}
		run.c = c
		run.Next(call)
	}
}

// Context gives the engine a context whose values it can keep.
func (x *exchange) Context() context.Context {
	ctx, _ := unpooled(x.R.Context())
	return ctx
}

// unpooled allows for context.WithValue(c, ...), after which a look-up that finds nothing
// ends in the pooled c, and so in another request. It copies the values that lie on top of
// c, which only reflection can list, and reports whether that was possible.
func unpooled(ctx context.Context) (_ context.Context, safe bool) {
	pooled, ok := ctx.Value(gin.ContextKey).(*gin.Context)
	if !ok {
		return ctx, true
	}
	s := &snapshot{ctx, map[any]any{gin.ContextKey: pooled}}
	for key := range pooled.Copy().Keys {
		s.values[key] = ctx.Value(key)
	}
	for link := ctx; link != context.Context(pooled); {
		v := reflect.ValueOf(link)
		if v.Kind() != reflect.Pointer || v.Elem().Kind() != reflect.Struct {
			return ctx, false
		}
		from, parent := v.Elem().Type().PkgPath(), v.Elem().FieldByName("Context")
		if from != "context" && from != reflect.TypeFor[httprc.Exchange]().PkgPath() || !parent.IsValid() {
			return ctx, false
		}
		if field := v.Elem().FieldByName("key"); field.IsValid() {
			key := reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem().Interface()
			s.values[key] = ctx.Value(key)
		}
		link, _ = parent.Interface().(context.Context)
	}
	return s, true
}

type snapshot struct {
	context.Context
	values map[any]any
}

func (s *snapshot) Value(key any) any { return s.values[key] }
