package adapters_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"
	echo5 "github.com/labstack/echo/v5"

	echorc "github.com/routecache/routecache/adapters/echo"
	echo5rc "github.com/routecache/routecache/adapters/echov5"
	"github.com/routecache/routecache/core/httprc"
)

// schemeApps answer /scheme with what Echo reports, by its own rule if extract is nil.
var schemeApps = map[string]func(l *local, extract func(*http.Request) string){
	"Echo": func(l *local, extract func(*http.Request) string) {
		e := l.echo(echorc.Middleware(l.engine))
		e.SchemeExtractor = extract
		e.GET("/scheme", func(c echo.Context) error { return c.String(http.StatusOK, c.Scheme()) })
	},
	"EchoV5": func(l *local, extract func(*http.Request) string) {
		e := l.echo5(echo5rc.Middleware(l.engine))
		e.SchemeExtractor = extract
		e.GET("/scheme", func(c *echo5.Context) error { return c.String(http.StatusOK, c.Scheme()) })
	},
}

func TestEchoSchemeIsInTheKey(t *testing.T) {
	for name, build := range schemeApps {
		t.Run(name+"/Peer", func(t *testing.T) {
			for field, value := range map[string]string{"X-Forwarded-Proto": "https", "X-Forwarded-Protocol": "https", "X-Forwarded-Ssl": "on", "X-Url-Scheme": "https"} {
				locally(t, func(l *local) {
					build(l, nil)
					for _, cache := range []string{"MISS", "HIT"} {
						for peer, scheme := range map[string]string{"192.0.2.1:1": "http", "10.0.0.1:1": "https"} {
							w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/scheme", nil)
							r.RemoteAddr, r.Header[field] = peer, []string{value}
							l.app.ServeHTTP(w, r)
							l.check(w, http.StatusOK, cache, scheme)
						}
					}
				})
			}
		})
		t.Run(name+"/Extractor", func(t *testing.T) {
			locally(t, func(l *local) {
				build(l, func(r *http.Request) string { return r.Header.Get("Edge") })
				for _, cache := range []string{"MISS", "HIT"} {
					for _, scheme := range []string{"http", "https"} {
						l.check(l.do(http.MethodGet, "/scheme", "Edge", scheme), http.StatusOK, cache, scheme)
					}
				}
			})
		})
	}
}

func TestURLSchemeIsInTheKey(t *testing.T) {
	locally(t, func(l *local) {
		cached := httprc.Middleware(l.engine)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL.Scheme) }))
		l.app = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.URL.Scheme = r.Header.Get("Edge")
			cached.ServeHTTP(w, r)
		})
		for _, cache := range []string{"MISS", "HIT"} {
			for _, scheme := range []string{"http", "https"} {
				l.check(l.do(http.MethodGet, "/scheme", "Edge", scheme), http.StatusOK, cache, scheme)
			}
		}
	})
}

func TestEchoHTTPSRedirectDoesNotLoop(t *testing.T) {
	locally(t, func(l *local) {
		e := l.echo(echorc.Middleware(l.engine), middleware.HTTPSRedirect())
		e.GET("/page", func(c echo.Context) error { return c.String(http.StatusOK, "page") })
		through := func(ssl string) *httptest.ResponseRecorder {
			w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/page", nil)
			r.RemoteAddr, r.Header["X-Forwarded-Ssl"] = "10.0.0.1:1", []string{ssl}
			e.ServeHTTP(w, r)
			return w
		}
		for _, cache := range []string{"MISS", "HIT"} {
			l.check(through("off"), http.StatusMovedPermanently, cache, "")
			l.check(through("on"), http.StatusOK, cache, "page")
		}
	})
}
