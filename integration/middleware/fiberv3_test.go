package middleware_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/gofiber/fiber/v3/middleware/basicauth"
	"github.com/gofiber/fiber/v3/middleware/compress"
	"github.com/gofiber/fiber/v3/middleware/cors"
	"github.com/gofiber/fiber/v3/middleware/logger"
	"github.com/gofiber/fiber/v3/middleware/recover"
	"github.com/gofiber/fiber/v3/middleware/requestid"
	"github.com/gofiber/fiber/v3/middleware/session"
	"github.com/gofiber/fiber/v3/middleware/timeout"
	"github.com/valyala/fasthttp"

	fiberrc "github.com/routecache/routecache/adapters/fiberv3"
	routecache "github.com/routecache/routecache/core"
)

func TestFiberV3(t *testing.T) { fiberCheck(t, fiberV3App) }

// The middleware returns each session to a pool when its request ends.
func TestFiberV3SessionInARefresh(t *testing.T) {
	r := fiberStart(&fiberRig{T: t, ware: "session", outside: true}, fiberV3App, append(fiberStale, routecache.VaryCookies("session_id"))...)
	cookies := map[string]string{"one": r.get("/login?user=one").cookie(), "two": r.get("/login?user=two").cookie()}
	for deadline := time.Now().Add(30 * time.Second); r.runs.Load() < 12; {
		for user, cookie := range cookies {
			if a := r.get("/me", cookie); a.body != user || time.Now().After(deadline) {
				t.Fatalf("%s got %q after %d runs: %v", user, a.body, r.runs.Load(), a.header)
			}
		}
	}
}

func fiberV3App(r *fiberRig) *fasthttp.Server {
	app := fiber.New()
	app.Use(fiberOrder[any](r, fiberrc.Middleware(r.engine), fiberV3Ware(r))...)
	app.Get("/page", func(c fiber.Ctx) error {
		page, err := r.page(c.Context())
		if err != nil {
			return err
		}
		return c.SendString(page)
	})
	app.Get("/login", func(c fiber.Ctx) error {
		session.FromContext(c).Set("user", strings.Clone(c.Query("user")))
		// The cookie is set after the handler, so a cache behind the middleware cannot see it.
		c.Set("Cache-Control", "no-store")
		return nil
	})
	app.Get("/me", func(c fiber.Ctx) error {
		r.runs.Add(1)
		return c.SendString(fmt.Sprint(session.FromContext(c).Get("user")))
	})
	app.Handler()
	return app.Server()
}

func fiberV3Ware(r *fiberRig) fiber.Handler {
	switch r.ware {
	case "compress":
		return compress.New()
	case "cors":
		return cors.New(cors.Config{AllowOrigins: fiberOrigins})
	case "requestid":
		return requestid.New()
	case "recover":
		return recover.New()
	case "timeout":
		return timeout.New(fiber.Ctx.Next, timeout.Config{Timeout: fiberTimeout})
	case "logger":
		return logger.New(logger.Config{Stream: r.log, Format: fiberLogFormat})
	case "session":
		return session.New()
	}
	return basicauth.New(basicauth.Config{Authorizer: func(_, password string, _ fiber.Ctx) bool { return password == "secret" }})
}
