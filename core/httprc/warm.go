package httprc

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"strings"

	"github.com/routecache/routecache/core/internal/httpspec"
)

// Warmer returns a function for [routecache.Warm] that GETs a URL from app, the handler
// that the server is given, without a network. The URL is absolute, and it and header
// must be as requests arrive, since the host, TLS and X-Forwarded headers are in the key.
// A status of 400 or more is an error, and so is a response that says it was not stored.
func Warmer(app http.Handler, header http.Header) func(ctx context.Context, url string) error {
	// Under any other spelling, the cache would see a field that the handler does not.
	canonical := cloneHeader(httpspec.Canonical(header))
	return func(ctx context.Context, url string) error {
		// Replays go to the server's handler, and only under one does httputil.ReverseProxy abort a body that is cut short.
		ctx = context.WithValue(ctx, http.ServerContextKey, &http.Server{Handler: app}) //nolint:gosec // it serves no connection
		ctx = context.WithValue(ctx, callKey{}, (*attached)(nil))                       // or a handler's warming would count as its subrequests
		r, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
		if err != nil {
			return err
		}
		if r.URL.Host == "" {
			return fmt.Errorf("routecache: the URL %q has no host", url)
		}
		if r.URL.Scheme == "https" {
			r.TLS = &tls.ConnectionState{HandshakeComplete: true}
		}
		if r.URL.Scheme, r.URL.Host = "", ""; r.URL.Path == "" {
			r.URL.Path = "/"
		}
		r.Header, r.RequestURI, r.RemoteAddr = canonical.Clone(), r.URL.RequestURI(), "127.0.0.1:0"
		w := &sink{ctx: ctx, header: http.Header{}}
		if app.ServeHTTP(w, r); w.status >= http.StatusBadRequest {
			return fmt.Errorf("routecache: status %d", w.status)
		}
		for _, line := range w.header["Cache-Status"] {
			_, detail, ok := strings.Cut(line, "; detail=")
			if ok && strings.HasPrefix(line, "routecache;") && !strings.Contains(line, "; stored") && !strings.HasPrefix(detail, "shadow-") {
				return fmt.Errorf("routecache: not stored: %s", detail)
			}
		}
		return nil
	}
}
