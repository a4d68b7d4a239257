package adapters_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	chirc "github.com/routecache/routecache/adapters/chi"
)

// TestChiRoutes expects the same answers wherever the middleware is installed.
func TestChiRoutes(t *testing.T) {
	for _, place := range []string{"Around", "Root", "OnMount", "Mounted", "Nested", "Route"} {
		t.Run(place, func(t *testing.T) {
			locally(t, func(l *local) {
				var seen string
				at := func(here string) (chain chi.Middlewares) {
					if here == place {
						chain = append(chain, chirc.Middleware(l.engine, routeSpy(&seen, "id")))
					}
					return chain
				}
				nothing := func(http.ResponseWriter, *http.Request) {}
				r := chi.NewRouter()
				if place != "Around" {
					r.Use(middleware.StripSlashes)
				}
				r.Use(at("Root")...)
				r.With(at("OnMount")...).Route("/api", func(r chi.Router) {
					r.Use(at("Mounted")...)
					r.Route("/shops/{id}", func(r chi.Router) {
						r.Use(at("Nested")...)
						r.Post("/orders", nothing)
						r = r.With(at("Route")...)
						r.Get("/", nothing)
						r.Get("/items/{id:[^x]+}", nothing)
						r.Get("/files/*", nothing)
						r.Mount("/foreign", http.NewServeMux())
					})
				})
				l.app = at("Around").Handler(r)
				want := map[string]string{
					"/api/shops/1":             "/api/shops/{id} 1",
					"/api/shops/1/items/a%2Fb": "/api/shops/{id}/items/{id:[^x]+} a/b",
					"/api/shops/1/items/%2541": "/api/shops/{id}/items/{id:[^x]+} %41",
					"/api/shops/1/files/a/b":   "/api/shops/{id}/files/* 1",
					"/api/shops/1/foreign/a":   "/api/shops/{id}/foreign/* 1",
				}
				if place != "Around" {
					want["/api/shops/1/items/2/"] = "/api/shops/{id}/items/{id:[^x]+} 2"
				}
				if place != "Route" {
					want["/api/shops/1/items/x"], want["/api/shops/1/orders"] = " 1", " 1"
				}
				l.routes(&seen, want)
			})
		})
	}
}

// chiSetsPattern reports whether this version of chi fills in a request's Pattern.
func chiSetsPattern() (set bool) {
	r := chi.NewRouter()
	r.Get("/", func(_ http.ResponseWriter, r *http.Request) { set = r.Pattern != "" })
	r.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
	return set
}

func TestChiRefreshInMount(t *testing.T) {
	locally(t, func(l *local) {
		var runs atomic.Int32
		r := chi.NewRouter()
		r.Use(middleware.URLFormat)
		r.Route("/shops/{shop}", func(r chi.Router) {
			r.Use(chirc.Middleware(l.engine))
			r.Get("/items/{id}", func(w http.ResponseWriter, r *http.Request) {
				time.Sleep(time.Millisecond)
				fmt.Fprintln(w, runs.Add(1), chi.URLParam(r, "shop"), r.PathValue("id"), r.Context().Value(middleware.URLFormatCtxKey), r.Pattern)
			})
		})
		l.app = r
		rest := " 1 7 json /shops/{shop}/items/{id}\n"
		if !chiSetsPattern() {
			rest = " 1 7 json \n"
		}
		l.refreshes("/shops/1/items/7.json", "1"+rest, "2"+rest)
	})
}

func TestChiHead(t *testing.T) {
	for _, getHead := range []bool{false, true} {
		locally(t, func(l *local) {
			r := chi.NewRouter()
			if getHead {
				r.Use(middleware.GetHead)
			}
			r.Use(chirc.Middleware(l.engine))
			r.Get("/page", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "page") })
			l.app = r
			l.do(http.MethodHead, "/page")
			if synctest.Wait(); getHead {
				l.want("/page", "HIT", "page")
				l.check(l.do(http.MethodHead, "/page"), http.StatusOK, "HIT", "")
			} else {
				l.want("/page", "MISS", "page")
				l.check(l.do(http.MethodHead, "/page"), http.StatusMethodNotAllowed, "BYPASS", "")
			}
		})
	}
}
