package ginrc

import (
	"context"
	"reflect"

	"github.com/gin-gonic/gin"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// Detach copies the context by value. Unlike Copy, that keeps its place in the chain.
func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	pooled := x.c
	if _, safe := unpooled(x.R.Context()); !safe {
		return nil
	}
	c, owned, fork := shallow(pooled), pooled.Copy(), x.Fork()
	c.Keys, c.Params, c.Errors = owned.Keys, owned.Params, nil
	return func(ctx context.Context, call *routecache.Call) {
		run := exchange{Exchange: *fork(&substitute{ctx, pooled, c}), c: c, detached: ctx}
		// Gin has no other constructor for its writer.
		c.Writer, c.Request = gin.CreateTestContextOnly(run.W, &gin.Engine{}).Writer, run.R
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

// substitute serves middleware that puts the Gin context into the request's context.
type substitute struct {
	context.Context
	pooled, copied *gin.Context
}

func (s *substitute) Value(key any) any {
	value := s.Context.Value(key)
	if c, ok := value.(*gin.Context); ok && c == s.pooled {
		return s.copied
	}
	return value
}
