package cluster_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// servesNoNewEntryWrongly has this process store entries of kinds that the first release does not
// make. They are of version 99, which the database does not have.
func servesNoNewEntryWrongly(t *testing.T, s *site, old *node) {
	engine, err := routecache.New(s.cfg.store(), append(s.cfg.options(), routecache.TTL(0))...)
	must(t, err)
	defer engine.Close()
	store := func(control string, opts ...routecache.Option) string {
		path, mux := newPath(), http.NewServeMux()
		mux.HandleFunc("/items/{id}", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Control", control)
			w.Header().Set("ETag", `"99"`)
			w.Header().Set("X-User", "ann")
			fmt.Fprintf(w, "%s version 99 run 0\n", path)
		})
		httprc.Middleware(engine, opts...)(mux).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "http://shop.test"+path, nil))
		return path
	}

	path := store(`max-age=600, private="X-User"`)
	old.expect(path, "HIT", 99)
	if header, _, err := send(http.MethodGet, old.public+path, nil); err != nil || header.Get("X-User") != "" {
		t.Errorf("a private field is served: %v, %v", header, err)
	}
	if p := old.expect(store("no-cache, max-age=600, stale-while-revalidate=600"), "MISS", 0); !strings.Contains(p.status, "fwd=stale") {
		t.Errorf("the entry to validate was not found: %s", p.status)
	}
	old.expect(store("max-age=600", routecache.CDNTags("Cache-Tag")), "MISS", 0)
}
