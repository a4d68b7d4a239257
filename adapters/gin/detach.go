package ginrc

import (
	"context"

	"github.com/gin-gonic/gin"

	routecache "github.com/routecache/routecache/core"
)

// Detach copies the context by value. Unlike Copy, that keeps its place in the chain.
func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	pooled := x.c
	if x.R.Context().Value(gin.ContextKey) != nil {
		// The request's context descends from the pooled one. Its values cannot be
		// listed, and reading one later could give that of another request.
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
