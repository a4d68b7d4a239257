package middleware_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/basicauth"
	"github.com/gofiber/fiber/v2/middleware/compress"
	"github.com/gofiber/fiber/v2/middleware/cors"
	"github.com/gofiber/fiber/v2/middleware/logger"
	"github.com/gofiber/fiber/v2/middleware/recover"
	"github.com/gofiber/fiber/v2/middleware/requestid"
	"github.com/gofiber/fiber/v2/middleware/session"
	"github.com/gofiber/fiber/v2/middleware/timeout"
	"github.com/valyala/fasthttp"

	fiberrc "github.com/routecache/routecache/adapters/fiber"
)

func TestFiberV2(t *testing.T) { fiberCheck(t, fiberV2App) }

func fiberV2App(r *fiberRig) *fasthttp.Server {
	app := fiber.New()
	app.Use(fiberOrder[any](r, fiberrc.Middleware(r.engine), fiberV2Ware(r))...)
	app.Get("/page", func(c *fiber.Ctx) error {
		page, err := r.page(c.UserContext())
		if err != nil {
			return err
		}
		return c.SendString(page)
	})
	app.Get("/login", func(c *fiber.Ctx) error {
		s := c.Locals("session").(*session.Session)
		s.Set("user", c.Query("user"))
		return s.Save()
	})
	app.Get("/me", func(c *fiber.Ctx) error {
		return c.SendString(fmt.Sprint(c.Locals("session").(*session.Session).Get("user")))
	})
	app.Handler()
	return app.Server()
}

func fiberV2Ware(r *fiberRig) fiber.Handler {
	switch r.ware {
	case "compress":
		return compress.New()
	case "cors":
		return cors.New(cors.Config{AllowOrigins: strings.Join(fiberOrigins, ",")})
	case "requestid":
		return requestid.New()
	case "recover":
		return recover.New()
	case "timeout":
		return timeout.NewWithContext((*fiber.Ctx).Next, fiberTimeout)
	case "logger":
		return logger.New(logger.Config{Output: r.log, Format: fiberLogFormat})
	case "session":
		store := session.New() // a store, which apps wrap like this
		return func(c *fiber.Ctx) error {
			s, err := store.Get(c)
			if err != nil {
				return err
			}
			c.Locals("session", s)
			return c.Next()
		}
	}
	return basicauth.New(basicauth.Config{Users: map[string]string{"user": "secret"}})
}
