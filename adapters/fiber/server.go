package fiberrc

import (
	"context"
	"log"
	"net"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/routecache/routecache/core/fasthttprc"
)

func parts(c *fasthttp.RequestCtx) fasthttprc.Parts {
	return fasthttprc.PartsOf(c, c.URI(), &c.Request, &c.Request.Header, &c.Response, &c.Response.Header)
}

// server does for one request what app's fasthttp server would.
func server(app *fiber.App, handler func() fasthttp.RequestHandler) fasthttprc.Server {
	return func(ctx context.Context, conn net.Conn, use func(fasthttprc.Parts, func() fasthttprc.Parts)) {
		c := new(fasthttp.RequestCtx)
		c.Init2(conn, log.Default(), true)
		c.Response.Header.SetNoDefaultContentType(app.Server().NoDefaultContentType)
		if app.Server().DisableHeaderNamesNormalizing {
			c.Request.Header.DisableNormalizing()
			c.Response.Header.DisableNormalizing()
		}
		// The user context is kept in c, under a key that only Fiber knows.
		setter := app.AcquireCtx(c)
		setter.SetUserContext(ctx)
		app.ReleaseCtx(setter)
		defer func() {
			if c.LastTimeoutErrorResponse() == nil { // or the handler is still running
				c.Response.Reset()
				c.ResetUserValues()
			}
		}()
		use(parts(c), func() fasthttprc.Parts {
			handler()(c)
			if res := c.LastTimeoutErrorResponse(); res != nil {
				return fasthttprc.PartsOf(nil, new(fasthttp.URI), nil, nil, res, &res.Header)
			}
			return parts(c)
		})
	}
}
