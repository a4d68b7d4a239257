package middleware_test

import (
	"crypto/rand"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/gin-contrib/cors"
	"github.com/gin-contrib/gzip"
	"github.com/gin-contrib/requestid"
	"github.com/gin-contrib/sessions"
	"github.com/gin-contrib/sessions/cookie"
	"github.com/gin-contrib/timeout"
	"github.com/gin-gonic/gin"

	ginrc "github.com/routecache/routecache/adapters/gin"
)

func TestGin(t *testing.T) {
	gin.SetMode(gin.ReleaseMode)
	stack(ginApp).check(t)
}

func ginApp(r *rig) http.Handler {
	if r.ware == timeoutWare && r.placing == outsideCache && r.timeout < time.Hour && raceDetector {
		r.t.Skip("when it fires, gin-contrib/timeout races with any middleware behind it that sets c.Request")
	}
	app := gin.New()
	app.Use(arranged(r, ginrc.Middleware(r.engine), ginWare(r)...)...)
	app.NoRoute(func(c *gin.Context) { c.String(http.StatusNotFound, "not found") })
	app.GET("/page", func(c *gin.Context) {
		if err := r.work(c.Request.Context()); err != nil {
			c.Status(http.StatusServiceUnavailable)
			_ = c.Error(err)
			return
		}
		c.String(http.StatusOK, pageText)
	})
	app.GET("/login", func(c *gin.Context) {
		ginLogin(c, c.Request.URL.RawQuery)
		c.String(http.StatusOK, "welcome")
	})
	app.GET("/whoami", func(c *gin.Context) {
		user, _ := sessions.Default(c).Get("user").(string)
		c.String(http.StatusOK, "user %s", user)
	})
	return app
}

func ginLogin(c *gin.Context, user string) {
	session := sessions.Default(c)
	session.Set("user", user)
	if err := session.Save(); err != nil {
		panic(err)
	}
}

func ginWare(r *rig) gin.HandlersChain {
	withSessions := sessions.Sessions("session", cookie.NewStore(sessionKey))
	switch r.ware {
	case gzipWare:
		return gin.HandlersChain{gzip.Gzip(gzip.BestSpeed)}
	case corsWare:
		return gin.HandlersChain{cors.New(cors.Config{AllowOrigins: []string{shopOrigin, blogOrigin}})}
	case requestIDWare:
		return gin.HandlersChain{requestid.New()}
	case recoveryWare:
		return gin.HandlersChain{gin.RecoveryWithWriter(io.Discard)}
	case timeoutWare:
		return gin.HandlersChain{timeout.New(timeout.WithTimeout(r.timeout))}
	case loggerWare:
		return gin.HandlersChain{gin.LoggerWithConfig(gin.LoggerConfig{Output: io.Discard, Formatter: func(p gin.LogFormatterParams) string {
			r.logged <- logLine{p.StatusCode, p.BodySize}
			return ""
		}})}
	case sessionWare:
		return gin.HandlersChain{withSessions}
	case visitorWare:
		return gin.HandlersChain{withSessions, func(c *gin.Context) { ginLogin(c, rand.Text()) }}
	}
	return gin.HandlersChain{gin.BasicAuth(gin.Accounts{account: password})}
}
