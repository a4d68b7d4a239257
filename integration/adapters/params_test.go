package adapters_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	fiber2 "github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v3"
	"github.com/labstack/echo/v4"
	echo5 "github.com/labstack/echo/v5"

	chirc "github.com/routecache/routecache/adapters/chi"
	echorc "github.com/routecache/routecache/adapters/echo"
	echo5rc "github.com/routecache/routecache/adapters/echov5"
	fiber2rc "github.com/routecache/routecache/adapters/fiber"
	fiberrc "github.com/routecache/routecache/adapters/fiberv3"
	ginrc "github.com/routecache/routecache/adapters/gin"
	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// anything is a constraint that every value meets.
type anything string

func (a anything) Name() string                 { return string(a) }
func (anything) Execute(string, ...string) bool { return true }

// outcomeOf gets a target and returns its X-Cache.
type outcomeOf func(target string) string

func overHTTP(t *testing.T, app http.Handler) outcomeOf {
	return func(target string) string {
		w := httptest.NewRecorder()
		if app.ServeHTTP(w, httptest.NewRequest(http.MethodGet, target, nil)); w.Code != http.StatusOK {
			t.Fatalf("%s: status %d", target, w.Code)
		}
		return w.Header().Get("X-Cache")
	}
}

func overFiber[A any](t *testing.T, test func(*http.Request, ...A) (*http.Response, error), noTimeout A) outcomeOf {
	return func(target string) string {
		res, err := test(httptest.NewRequest(http.MethodGet, target, nil), noTimeout)
		if err != nil || res.StatusCode != http.StatusOK {
			t.Fatalf("%s: %v, %v", target, res, err)
		}
		defer res.Body.Close()
		return res.Header.Get("X-Cache")
	}
}

func onFiberV3(routes func(app *fiber.App, ok fiber.Handler)) func(*testing.T, *routecache.Engine) outcomeOf {
	return func(t *testing.T, engine *routecache.Engine) outcomeOf {
		app := fiber.New()
		app.Use(fiberrc.Middleware(engine, productTag))
		routes(app, func(c fiber.Ctx) error { return c.SendString("ok") })
		return overFiber(t, app.Test, fiber.TestConfig{})
	}
}

func onChi(around bool, routes func(chi.Router)) func(*testing.T, *routecache.Engine) outcomeOf {
	return func(t *testing.T, engine *routecache.Engine) outcomeOf {
		r, cache := chi.NewRouter(), chirc.Middleware(engine, productTag)
		if around {
			routes(r)
			return overHTTP(t, cache(r))
		}
		r.Use(cache)
		routes(r)
		return overHTTP(t, r)
	}
}

var productTag = routecache.Tags("p:{id}")

func writeOK(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "ok") }

func TestTagIsThereOrNothingIsStored(t *testing.T) {
	formats := func(r chi.Router) {
		r.Use(middleware.URLFormat)
		r.Get("/p/{id}", writeOK)
	}
	for name, c := range map[string]struct {
		target, tag string
		stored      bool
		build       func(*testing.T, *routecache.Engine) outcomeOf
	}{
		"FiberV3/OverriddenConstraint": {"/p/x", "p:x", true, onFiberV3(func(app *fiber.App, ok fiber.Handler) {
			app.RegisterCustomConstraint(anything("int"))
			app.Get("/p/:id<int>", ok)
		})},
		"FiberV3/MountedConstraint": {"/api/p/x", "p:x", true, onFiberV3(func(app *fiber.App, ok fiber.Handler) {
			sub := fiber.New()
			sub.RegisterCustomConstraint(anything("guid"))
			sub.Get("/p/:id<guid>", ok)
			app.Use("/api", sub)
		})},
		"FiberV3/MiddlewareConstraint": {"/p/x/more", "p:x", true, onFiberV3(func(app *fiber.App, ok fiber.Handler) {
			app.RegisterCustomConstraint(anything("int"))
			app.Use("/p/:id<int>", ok)
		})},
		"FiberV3/NameInAnotherCase": {"/p/7", "p:7", true, onFiberV3(func(app *fiber.App, ok fiber.Handler) { app.Get("/p/:ID", ok) })},
		"FiberV3/Rewrite": {"/p/7.json", "p:7", false, onFiberV3(func(app *fiber.App, ok fiber.Handler) {
			app.Use(func(c fiber.Ctx) error { c.Path(strings.TrimSuffix(strings.Clone(c.Path()), ".json")); return c.Next() })
			app.Get("/p/:id", ok)
		})},
		"Fiber/Rewrite": {"/p/7.json", "p:7", false, func(t *testing.T, engine *routecache.Engine) outcomeOf {
			app := fiber2.New()
			app.Use(fiber2rc.Middleware(engine, productTag), func(c *fiber2.Ctx) error {
				c.Path(strings.TrimSuffix(strings.Clone(c.Path()), ".json"))
				return c.Next()
			})
			app.Get("/p/:id", func(c *fiber2.Ctx) error { return c.SendString("ok") })
			return overFiber(t, app.Test, -1)
		}},
		"Chi/URLFormat":       {"/p/7.json", "p:7", false, onChi(false, formats)},
		"Chi/URLFormatAround": {"/p/7.json", "p:7", false, onChi(true, formats)},
		"Chi/NoFormat":        {"/p/7", "p:7", true, onChi(false, formats)},
		"Chi/NoFormatAround":  {"/p/7", "p:7", true, onChi(true, formats)},
		"Chi/HiddenRouter": {"/api/p/7", "p:7", false, onChi(false, func(r chi.Router) {
			sub := chi.NewRouter()
			sub.Get("/p/{id}", writeOK)
			r.Mount("/api", http.HandlerFunc(sub.ServeHTTP))
		})},
		"ServeMux/Hidden": {"/p/7", "p:7", false, func(t *testing.T, engine *routecache.Engine) outcomeOf {
			mux := http.NewServeMux()
			mux.HandleFunc("/p/{id}", writeOK)
			return overHTTP(t, httprc.Middleware(engine, productTag)(http.HandlerFunc(mux.ServeHTTP)))
		}},
		"Gin/RawValues": {"/p/a%2Fb", "p:a/b", true, func(t *testing.T, engine *routecache.Engine) outcomeOf {
			r := gin.New()
			r.UseRawPath, r.UnescapePathValues = true, false
			r.GET("/p/:id", ginrc.Middleware(engine, productTag), gin.WrapF(writeOK))
			return overHTTP(t, r)
		}},
		"Echo/RoutedAgain": {"/latest", "p:7", false, func(t *testing.T, engine *routecache.Engine) outcomeOf {
			e := echo.New()
			e.Use(echorc.Middleware(engine, productTag))
			e.GET("/p/:id", echo.WrapHandler(http.HandlerFunc(writeOK)))
			e.GET("/latest", func(c echo.Context) error {
				e.Router().Find(http.MethodGet, "/p/7", c)
				return c.Handler()(c)
			})
			return overHTTP(t, e)
		}},
		"EchoV5/RoutedAgain": {"/latest", "p:7", false, func(t *testing.T, engine *routecache.Engine) outcomeOf {
			e := echo5.New()
			e.Use(echo5rc.Middleware(engine, productTag))
			e.GET("/p/:id", echo5.WrapHandler(http.HandlerFunc(writeOK)))
			e.GET("/latest", func(c *echo5.Context) error {
				c.Request().URL.Path = "/p/7"
				return e.Router().Route(c)(c)
			})
			return overHTTP(t, e)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			engine := newMemoryEngine(t)
			get := c.build(t, engine)
			if get(c.target); (get(c.target) == "HIT") != c.stored {
				t.Errorf("stored: %v, want %v", !c.stored, c.stored)
			}
			if err := engine.InvalidateTags(t.Context(), c.tag); err != nil {
				t.Fatal(err)
			}
			if get(c.target) == "HIT" {
				t.Errorf("the entry outlived its tag %s", c.tag)
			}
		})
	}
}

func newMemoryEngine(t *testing.T) *routecache.Engine {
	engine, err := routecache.New(memorystore.New())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = engine.Close() })
	return engine
}

func TestProbeIsCachedOnlyByItsOwnMiddleware(t *testing.T) {
	for name, build := range map[string]func(t *testing.T, engine *routecache.Engine, own bool) outcomeOf{
		"Gin": func(t *testing.T, engine *routecache.Engine, own bool) outcomeOf {
			r, cache := gin.New(), ginrc.Middleware(engine)
			r.Use(when(!own, cache)...)
			r.GET("/metrics", append(when(own, cache), gin.WrapF(writeOK))...)
			return overHTTP(t, r)
		},
		"Echo": func(t *testing.T, engine *routecache.Engine, own bool) outcomeOf {
			e, cache := echo.New(), echorc.Middleware(engine)
			e.Use(when(!own, cache)...)
			e.GET("/metrics", echo.WrapHandler(http.HandlerFunc(writeOK)), when(own, cache)...)
			return overHTTP(t, e)
		},
		"EchoV5": func(t *testing.T, engine *routecache.Engine, own bool) outcomeOf {
			e, cache := echo5.New(), echo5rc.Middleware(engine)
			e.Use(when(!own, cache)...)
			e.GET("/metrics", echo5.WrapHandler(http.HandlerFunc(writeOK)), when(own, cache)...)
			return overHTTP(t, e)
		},
		"Chi": func(t *testing.T, engine *routecache.Engine, own bool) outcomeOf {
			r, cache := chi.NewRouter(), chirc.Middleware(engine)
			r.Use(when(!own, cache)...)
			r.With(when(own, cache)...).Get("/metrics", writeOK)
			return overHTTP(t, r)
		},
		"ServeMux": func(t *testing.T, engine *routecache.Engine, own bool) outcomeOf {
			mux, cache := http.NewServeMux(), httprc.Middleware(engine)
			mux.Handle("GET /metrics", chi.Chain(when(own, cache)...).HandlerFunc(writeOK))
			return overHTTP(t, chi.Chain(when(!own, cache)...).Handler(mux))
		},
		"Fiber": func(t *testing.T, engine *routecache.Engine, own bool) outcomeOf {
			app, cache := fiber2.New(), fiber2rc.Middleware(engine)
			if !own {
				app.Use(cache)
			}
			app.Get("/metrics", append(when(own, cache), func(c *fiber2.Ctx) error { return c.SendString("ok") })...)
			return overFiber(t, app.Test, -1)
		},
		"FiberV3": func(t *testing.T, engine *routecache.Engine, own bool) outcomeOf {
			app, cache, ok := fiber.New(), fiberrc.Middleware(engine), func(c fiber.Ctx) error { return c.SendString("ok") }
			if own {
				app.Get("/metrics", cache, ok)
			} else {
				app.Use(cache).Get("/metrics", ok)
			}
			return overFiber(t, app.Test, fiber.TestConfig{})
		},
	} {
		for own, want := range map[bool]string{true: "HIT", false: "BYPASS"} {
			t.Run(name+"/"+want, func(t *testing.T) {
				get := build(t, newMemoryEngine(t), own)
				if _, got := get("/metrics"), get("/metrics"); got != want {
					t.Errorf("got a %s", got)
				}
			})
		}
	}
}
