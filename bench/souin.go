//go:build souin

package main

import (
	"context"
	"net/http"
	"time"

	"github.com/darkweak/souin/configurationtypes"
	souin "github.com/darkweak/souin/pkg/middleware"
)

func init() { newSouin = souinMiddleware }

func souinMiddleware() func(http.Handler) http.Handler {
	cache := souin.NewHTTPCacheHandler(&souin.BaseConfiguration{DefaultCache: &configurationtypes.DefaultCache{
		TTL:     configurationtypes.Duration{Duration: lifetime},
		Timeout: configurationtypes.Timeout{Backend: configurationtypes.Duration{Duration: time.Minute}, Cache: configurationtypes.Duration{Duration: time.Minute}},
	}})
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			// Souin keeps a goroutine until the request's context ends, which a server sees to.
			ctx, cancel := context.WithCancel(r.Context())
			defer cancel()
			// A request that fails gets no body, and the row reports that.
			_ = cache.ServeHTTP(w, r.WithContext(ctx), func(w http.ResponseWriter, r *http.Request) error {
				next.ServeHTTP(w, r)
				return nil
			})
		})
	}
}
