package adapters_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	ginrc "github.com/routecache/routecache/adapters/gin"
	routecache "github.com/routecache/routecache/core"
)

func (l *local) gin(chain ...gin.HandlerFunc) *gin.Engine {
	r := gin.New()
	r.Use(chain...)
	l.app = r
	return r
}

func TestGinRoutes(t *testing.T) {
	locally(t, func(l *local) {
		var seen string
		r := l.gin(ginrc.Middleware(l.engine, routeSpy(&seen, "id")))
		r.HandleMethodNotAllowed = true
		r.Group("/shops/:shop").GET("/items/:id", func(*gin.Context) {})
		r.POST("/orders", func(*gin.Context) {})
		l.routes(&seen, map[string]string{"/shops/1/items/a%20b": "/shops/:shop/items/:id a b", "/orders": " ", "/missing": " "})
		l.check(l.do(http.MethodGet, "/missing"), http.StatusNotFound, "BYPASS", "404 page not found")
		l.check(l.do(http.MethodGet, "/orders"), http.StatusMethodNotAllowed, "BYPASS", "405 method not allowed")
	})
}

func TestGinLazyStatus(t *testing.T) {
	locally(t, func(l *local) {
		r := l.gin(ginrc.Middleware(l.engine))
		r.GET("/changed", func(c *gin.Context) {
			c.Status(http.StatusTeapot)
			before := fmt.Sprint(c.Writer.Status(), c.Writer.Written(), c.Writer.Size())
			c.String(http.StatusOK, "%s", before)
			c.Status(http.StatusAccepted)
			_, _ = fmt.Fprint(c.Writer, ", ", c.Writer.Status(), c.Writer.Written(), c.Writer.Size())
		})
		r.GET("/empty", func(c *gin.Context) { c.Status(http.StatusNoContent) })
		for _, cache := range []string{"MISS", "HIT"} {
			l.want("/changed", cache, "418 false -1, 200 true 12")
			l.check(l.do(http.MethodGet, "/empty"), http.StatusNoContent, cache, "")
		}
	})
}

func TestGinRenderedOutside(t *testing.T) {
	locally(t, func(l *local) {
		var runs atomic.Int32
		r := l.gin(func(c *gin.Context) {
			if c.Next(); c.Writer.Written() {
				return
			}
			if err := c.Errors.Last(); err != nil {
				err.Meta = c.Request // races if requests share the gin.Error
				c.String(http.StatusBadGateway, "%v %v", err, c.IsAborted())
			} else {
				c.String(http.StatusOK, "data %s", c.GetString("data"))
			}
		}, ginrc.Middleware(l.engine))
		r.GET("/error", func(c *gin.Context) {
			runs.Add(1)
			time.Sleep(time.Millisecond)
			_ = c.Error(errors.New("down"))
			c.Abort()
		})
		r.GET("/abort", func(c *gin.Context) { c.Abort() })
		r.GET("/data", func(c *gin.Context) {
			c.Status(http.StatusOK)
			c.Set("data", "x")
		})
		r.GET("/cut", func(c *gin.Context) {
			c.String(http.StatusOK, "half")
			_ = c.Error(errors.New("down"))
		})
		for range 2 {
			for i, w := range l.overlap("/error") {
				l.check(w, http.StatusBadGateway, [...]string{"MISS", "HIT", "HIT"}[i], "down true")
			}
			l.want("/abort", "MISS", "data ")
			l.want("/data", "MISS", "data x")
			l.want("/cut", "MISS", "half")
		}
		if runs.Load() != 2 {
			l.Errorf("%d runs, want 2", runs.Load())
		}
	})
}

func TestGinOuterView(t *testing.T) {
	locally(t, func(l *local) {
		var view string
		r := l.gin(func(c *gin.Context) {
			writer := c.Writer
			defer func() {
				view = fmt.Sprintln(recover(), c.Writer == writer, c.IsAborted(), len(c.Errors), len(c.Keys), c.Writer.Size(),
					c.Request.Context().Value(valueKey("user")), c.GetHeader("If-None-Match"))
			}()
			c.Next()
		}, ginrc.Middleware(l.engine), func(c *gin.Context) {
			c.Request = c.Request.WithContext(context.WithValue(c.Request.Context(), valueKey("user"), "u"))
		})
		r.GET("/page", func(c *gin.Context) { c.String(http.StatusOK, "page") })
		r.GET("/panic", func(*gin.Context) { panic("broken") })
		for _, step := range [][2]string{
			{"/page", `<nil> true true 0 0 4 u "x"`}, // answered from the new entry, as it is conditional
			{"/page", `<nil> true true 0 0 4 <nil> "x"`},
			{"/panic", `broken true false 0 0 -1 u "x"`},
		} {
			if l.do(http.MethodGet, step[0], "If-None-Match", `"x"`); view != step[1]+"\n" {
				l.Errorf("%s: outer middleware saw %s, want %s", step[0], view, step[1])
			}
		}
	})
}

func TestGinPooledContextInRequest(t *testing.T) {
	for name, parent := range map[string]func(*gin.Context) context.Context{
		"AsValue":  func(c *gin.Context) context.Context { return c.Request.Context() },
		"AsParent": func(c *gin.Context) context.Context { return c },
	} {
		t.Run(name, func(t *testing.T) {
			locally(t, func(l *local) {
				var runs atomic.Int32
				r := l.gin(ginrc.Middleware(l.engine), func(c *gin.Context) {
					c.Set("path", c.Request.URL.Path)
					ctx, cancel := context.WithTimeout(context.WithValue(parent(c), valueKey("gin"), c), time.Minute)
					defer cancel()
					c.Request = c.Request.WithContext(ctx)
					c.Next()
				})
				r.GET("/items/:id", ginrc.Middleware(l.engine), func(c *gin.Context) {
					time.Sleep(time.Millisecond)
					ctx := c.Request.Context()
					held := ctx.Value(valueKey("gin")).(*gin.Context)
					if path := ctx.Value("path"); name == "AsParent" && path != "/items/7" {
						l.Errorf("the context has the path %v", path)
					}
					c.String(http.StatusOK, "%d %s %s %v", runs.Add(1), held.Param("id"), held.GetString("path"), ctx.Err())
				})
				start := time.Now()
				l.refreshes("/items/7", "1 7 /items/7 <nil>", "2 7 /items/7 <nil>")
				if waited := time.Since(start) - 2*time.Minute; waited > 2*time.Second {
					l.Errorf("the inner middleware waited %v for the outer", waited)
				}
			})
		})
	}
}

func TestGinHandleContext(t *testing.T) {
	locally(t, func(l *local) {
		r := l.gin(ginrc.Middleware(l.engine))
		r.GET("/new", func(c *gin.Context) { c.String(http.StatusOK, "new") })
		r.GET("/old", func(c *gin.Context) {
			c.Request.URL.Path = "/new"
			r.HandleContext(c)
		})
		for _, cache := range []string{"MISS", "HIT"} {
			l.want("/old", cache, "new")
			l.want("/new", cache, "new")
		}
		if info, err := l.engine.InspectURL(l.Context(), "http://example.com/new", nil); err != nil || !info.Found {
			l.Errorf("InspectURL gives %+v, %v", info, err)
		}
		l.invalidate("/new")
		l.want("/old", "MISS", "new")
	})
}

func TestGinUnderStrippedPrefix(t *testing.T) {
	locally(t, func(l *local) {
		var runs atomic.Int32
		r := l.gin(func(c *gin.Context) { c.Set("tenant", "t") }, ginrc.Middleware(l.engine, routecache.TagsFunc(func(r *routecache.Request) []string {
			return []string{ginrc.Context(r).GetString("tenant")}
		})))
		r.GET("/items/:id", func(c *gin.Context) { c.String(http.StatusOK, "%d %s", runs.Add(1), c.Param("id")) })
		l.app = http.StripPrefix("/api", r)
		l.refreshes("/api/items/7", "1 7", "2 7")
		l.invalidate("/api/items/:id")
		l.want("/api/items/7", "MISS", "3 7")
		if err := l.engine.InvalidateTags(l.Context(), "t"); err != nil {
			l.Fatal(err)
		}
		l.want("/api/items/7", "MISS", "4 7")
	})
}

// Once a route has settled, a bypass is attached to nothing and has a writer of its own.
func TestGinSettledBypass(t *testing.T) {
	for name, c := range map[string]struct {
		respond func(*gin.Context)
		status  int
	}{
		"Write":       {func(c *gin.Context) { c.Data(http.StatusCreated, "text/plain", []byte("x")) }, http.StatusCreated},
		"WriteString": {func(c *gin.Context) { _, _ = c.Writer.WriteString("x") }, http.StatusOK},
		"Flush":       {func(c *gin.Context) { c.Writer.Flush() }, http.StatusOK},
		"Controller":  {func(c *gin.Context) { _ = http.NewResponseController(c.Writer).Flush() }, http.StatusOK},
		"Abort":       {func(c *gin.Context) { c.AbortWithStatus(http.StatusTeapot) }, http.StatusTeapot},
		"LazyStatus":  {func(c *gin.Context) { c.Status(http.StatusAccepted) }, http.StatusAccepted},
		"Panic":       {func(*gin.Context) { panic("broken") }, http.StatusInternalServerError},
	} {
		t.Run(name, func(t *testing.T) {
			locally(t, func(l *local) {
				respond := func(c *gin.Context) { c.String(http.StatusOK, "x") }
				r := gin.New()
				r.Use(gin.RecoveryWithWriter(io.Discard), ginrc.Middleware(l.engine))
				r.GET("/", func(c *gin.Context) {
					c.Header("Cache-Tag", "secret")
					respond(c)
				})
				l.app = r
				for range 50 {
					l.do(http.MethodGet, "/", "Authorization", "x")
				}
				respond = c.respond
				res := l.do(http.MethodGet, "/", "Authorization", "x").Result()
				defer res.Body.Close()
				if h := res.Header; res.StatusCode != c.status || h.Get("Cache-Tag") != "" || (h.Get("X-Cache") == "BYPASS") == (name == "Panic") {
					l.Errorf("got %d %v", res.StatusCode, h)
				}
			})
		})
	}
}

func TestGinSettledBypassSendsHintsWithoutTags(t *testing.T) {
	locally(t, func(l *local) {
		r := gin.New()
		r.Use(ginrc.Middleware(l.engine))
		r.GET("/", func(c *gin.Context) {
			c.Header("Cache-Tag", "secret")
			(&ginContext{c}).EarlyHints()
			c.String(http.StatusOK, "x")
		})
		l.app = r
		for range 50 { // a recorder keeps the first head
			res := l.do(http.MethodGet, "/", "Authorization", "x").Result()
			if res.Body.Close(); res.StatusCode != http.StatusEarlyHints || res.Header.Get("Cache-Tag") != "" {
				l.Fatalf("got %d %v", res.StatusCode, res.Header)
			}
		}
	})
}

func TestAUsualHeaderCanBeACredential(t *testing.T) {
	locally(t, func(l *local) {
		r := gin.New()
		r.GET("/", ginrc.Middleware(l.engine, routecache.CredentialHeaders("x-real-ip")), func(c *gin.Context) { c.String(http.StatusOK, "x") })
		l.app = r
		l.check(l.do(http.MethodGet, "/", "X-Real-Ip", "192.0.2.1"), http.StatusOK, "BYPASS", "x")
	})
}

func TestGinNegotiate(t *testing.T) {
	locally(t, func(l *local) {
		l.gin(ginrc.Middleware(l.engine)).GET("/name", func(c *gin.Context) {
			c.Negotiate(http.StatusOK, gin.Negotiate{Offered: []string{gin.MIMEJSON, gin.MIMEXML}, Data: "desk"})
		})
		for _, cache := range []string{"MISS", "HIT"} {
			l.check(l.do(http.MethodGet, "/name", "Accept", gin.MIMEXML), http.StatusOK, cache, "<string>desk</string>")
			l.check(l.do(http.MethodGet, "/name", "Accept", gin.MIMEJSON), http.StatusOK, cache, `"desk"`)
		}
	})
}
