package middleware_test

import (
	"compress/gzip"
	"net/http"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/go-chi/cors"

	chirc "github.com/routecache/routecache/adapters/chi"
)

func TestChi(t *testing.T) { stack(chiApp).check(t) }

func chiApp(r *rig) http.Handler {
	app := chi.NewRouter()
	app.Use(arranged(r, chirc.Middleware(r.engine), chiWare(r))...)
	httpRoutes(r, func(pattern string, h func(http.ResponseWriter, *http.Request)) { app.HandleFunc(pattern, h) })
	return app
}

func chiWare(r *rig) func(http.Handler) http.Handler {
	switch r.ware {
	case gzipWare:
		return middleware.Compress(gzip.BestSpeed)
	case corsWare:
		return cors.Handler(cors.Options{AllowedOrigins: []string{shopOrigin, blogOrigin}})
	case recoveryWare: // with a logger, it does not print to standard error
		return func(next http.Handler) http.Handler {
			return middleware.RequestLogger(chiLog(r.logged))(middleware.Recoverer(next))
		}
	case timeoutWare:
		return middleware.Timeout(r.timeout)
	case loggerWare:
		return middleware.RequestLogger(chiLog(r.logged))
	}
	return muxWare(r)
}

type chiLog chan<- logLine

func (l chiLog) NewLogEntry(*http.Request) middleware.LogEntry { return l }
func (chiLog) Panic(any, []byte)                               {}

func (l chiLog) Write(status, size int, _ http.Header, _ time.Duration, _ any) {
	if l != nil {
		l <- logLine{status, size}
	}
}
