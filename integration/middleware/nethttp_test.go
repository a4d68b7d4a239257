package middleware_test

import (
	"crypto/rand"
	"io"
	"log"
	"net/http"
	"slices"
	"testing"

	"github.com/go-chi/chi/v5/middleware"
	"github.com/gorilla/handlers"
	"github.com/gorilla/sessions"
	"github.com/klauspost/compress/gzhttp"
	"github.com/rs/cors"

	"github.com/routecache/routecache/core/httprc"
)

func TestServeMux(t *testing.T) { stack(muxApp).check(t) }

func muxApp(r *rig) http.Handler {
	mux := http.NewServeMux()
	httpRoutes(r, mux.HandleFunc)
	var app http.Handler = mux
	for _, m := range slices.Backward(arranged(r, httprc.Middleware(r.engine), muxWare(r))) {
		app = httprc.WithMux(m(app), mux)
	}
	return app
}

var cookieStore = sessions.NewCookieStore(sessionKey)

func httpRoutes(r *rig, handle func(string, func(http.ResponseWriter, *http.Request))) {
	handle("GET /page", func(w http.ResponseWriter, req *http.Request) {
		if err := r.work(req.Context()); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "text/plain")
		_, _ = io.WriteString(w, pageText)
	})
	handle("GET /login", func(w http.ResponseWriter, req *http.Request) {
		httpLogin(w, req, req.URL.RawQuery)
		_, _ = io.WriteString(w, "welcome")
	})
	handle("GET /whoami", func(w http.ResponseWriter, req *http.Request) {
		s, _ := cookieStore.Get(req, "session")
		user, _ := s.Values["user"].(string)
		_, _ = io.WriteString(w, "user "+user)
	})
}

func httpLogin(w http.ResponseWriter, req *http.Request, user string) {
	s, _ := cookieStore.Get(req, "session")
	s.Values["user"] = user
	if err := s.Save(req, w); err != nil {
		panic(err)
	}
}

func muxWare(r *rig) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		switch r.ware {
		case gzipWare:
			return gzhttp.GzipHandler(next)
		case corsWare:
			return cors.New(cors.Options{AllowedOrigins: []string{shopOrigin, blogOrigin}}).Handler(next)
		case requestIDWare: // chi's needs no chi router, and leaves the header to the app
			return middleware.RequestID(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
				w.Header().Set(middleware.RequestIDHeader, middleware.GetReqID(req.Context()))
				next.ServeHTTP(w, req)
			}))
		case recoveryWare:
			return handlers.RecoveryHandler(handlers.RecoveryLogger(log.New(io.Discard, "", 0)))(next)
		case timeoutWare:
			return http.TimeoutHandler(next, r.timeout, "too late")
		case loggerWare:
			return handlers.CustomLoggingHandler(io.Discard, next, func(_ io.Writer, p handlers.LogFormatterParams) {
				r.logged <- logLine{p.StatusCode, p.Size}
			})
		case sessionWare, visitorWare:
			return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
				if sessions.GetRegistry(req); r.ware == visitorWare {
					httpLogin(w, req, rand.Text())
				}
				next.ServeHTTP(w, req)
			})
		}
		return middleware.BasicAuth("shop", map[string]string{account: password})(next)
	}
}
