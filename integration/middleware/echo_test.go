package middleware_test

import (
	"crypto/rand"
	"io"
	"net/http"
	"testing"

	"github.com/gorilla/sessions"
	"github.com/labstack/echo-contrib/session"
	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"

	echorc "github.com/routecache/routecache/adapters/echo"
)

func TestEcho(t *testing.T) { stack(echoApp).check(t) }

func echoApp(r *rig) http.Handler {
	app := echo.New()
	app.Logger.SetOutput(io.Discard)
	app.Use(arranged(r, echorc.Middleware(r.engine), echoWare(r)...)...)
	app.GET("/page", func(c echo.Context) error {
		if err := r.work(c.Request().Context()); err != nil {
			return err
		}
		return c.String(http.StatusOK, pageText)
	})
	app.GET("/login", func(c echo.Context) error {
		echoLogin(c, c.QueryString())
		return c.String(http.StatusOK, "welcome")
	})
	app.GET("/whoami", func(c echo.Context) error {
		s, err := session.Get("session", c)
		if err != nil {
			return err
		}
		user, _ := s.Values["user"].(string)
		return c.String(http.StatusOK, "user "+user)
	})
	return app
}

// echoLogin saves the session in a hook, at the last moment.
func echoLogin(c echo.Context, user string) {
	s, err := session.Get("session", c)
	if err != nil {
		panic(err)
	}
	s.Values["user"] = user
	req, res := c.Request(), c.Response()
	res.Before(func() {
		if err := s.Save(req, res); err != nil {
			panic(err)
		}
	})
}

func echoWare(r *rig) []echo.MiddlewareFunc {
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
			LogValuesFunc: func(_ echo.Context, v middleware.RequestLoggerValues) error {
				r.logged <- logLine{v.Status, int(v.ResponseSize)}
				return nil
			},
		})}
	case sessionWare:
		return []echo.MiddlewareFunc{withSessions}
	case visitorWare:
		return []echo.MiddlewareFunc{withSessions, func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c echo.Context) error {
				echoLogin(c, rand.Text())
				return next(c)
			}
		}}
	}
	return []echo.MiddlewareFunc{middleware.BasicAuth(func(name, pass string, _ echo.Context) (bool, error) {
		return name == account && pass == password, nil
	})}
}
