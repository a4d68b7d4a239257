package middleware_test

import (
	"crypto/rand"
	"log/slog"
	"net/http"
	"testing"

	"github.com/gorilla/sessions"
	"github.com/labstack/echo-contrib/v5/session"
	"github.com/labstack/echo/v5"
	"github.com/labstack/echo/v5/middleware"

	echorc "github.com/routecache/routecache/adapters/echov5"
)

func TestEchoV5(t *testing.T) { stack(echo5App).check(t) }

func echo5App(r *rig) http.Handler {
	app := echo.New()
	app.Logger = slog.New(slog.DiscardHandler)
	app.Use(arranged(r, echorc.Middleware(r.engine), echo5Ware(r)...)...)
	app.GET("/page", func(c *echo.Context) error {
		if err := r.work(c.Request().Context()); err != nil {
			return err
		}
		return c.String(http.StatusOK, pageText)
	})
	app.GET("/login", func(c *echo.Context) error {
		echo5Login(c, c.QueryString())
		return c.String(http.StatusOK, "welcome")
	})
	app.GET("/whoami", func(c *echo.Context) error {
		s, err := session.Get("session", c)
		if err != nil {
			return err
		}
		user, _ := s.Values["user"].(string)
		return c.String(http.StatusOK, "user "+user)
	})
	return app
}

// echo5Login saves the session in a hook, at the last moment.
func echo5Login(c *echo.Context, user string) {
	s, err := session.Get("session", c)
	if err != nil {
		panic(err)
	}
	s.Values["user"] = user
	req := c.Request()
	res, err := echo.UnwrapResponse(c.Response())
	if err != nil {
		panic(err)
	}
	res.Before(func() {
		if err := s.Save(req, res); err != nil {
			panic(err)
		}
	})
}

func echo5Ware(r *rig) []echo.MiddlewareFunc {
	withSessions := session.Middleware(sessions.NewCookieStore(sessionKey))
	switch r.ware {
	case gzipWare:
		return []echo.MiddlewareFunc{middleware.Gzip()}
	case corsWare:
		return []echo.MiddlewareFunc{middleware.CORSWithConfig(middleware.CORSConfig{AllowOrigins: []string{shopOrigin, blogOrigin}})}
	case requestIDWare:
		return []echo.MiddlewareFunc{middleware.RequestID()}
	case recoveryWare:
		return []echo.MiddlewareFunc{middleware.Recover()}
	case timeoutWare:
		return []echo.MiddlewareFunc{middleware.ContextTimeout(r.timeout)}
	case loggerWare:
		return []echo.MiddlewareFunc{middleware.RequestLoggerWithConfig(middleware.RequestLoggerConfig{
			LogStatus: true, LogResponseSize: true, HandleError: true,
			LogValuesFunc: func(_ *echo.Context, v middleware.RequestLoggerValues) error {
				r.logged <- logLine{v.Status, int(v.ResponseSize)}
				return nil
			},
		})}
	case sessionWare:
		return []echo.MiddlewareFunc{withSessions}
	case visitorWare:
		return []echo.MiddlewareFunc{withSessions, func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c *echo.Context) error {
				echo5Login(c, rand.Text())
				return next(c)
			}
		}}
	}
	return []echo.MiddlewareFunc{middleware.BasicAuth(func(_ *echo.Context, name, pass string) (bool, error) {
		return name == account && pass == password, nil
	})}
}
