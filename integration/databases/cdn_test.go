package databases_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestACommitPurgesTheCDNWithoutShowingArguments(t *testing.T) {
	const id = 918273645
	var purged []string
	s := newSite(t, onSQLite, "CREATE TABLE users (id {serial}, name text)", "INSERT INTO users VALUES (918273645, 'a'), (2, 'b')")
	s = s.node(newEngine(t, memorystore.New(), routecache.CDNTags("Surrogate-Key"), routecache.OnInvalidate(func(_ context.Context, tags []string) error {
		purged = append(purged, tags...)
		return nil
	})))
	read := q("SELECT * FROM users WHERE id = ?", id)
	s.warm(read) // so that the catalogue has been read
	w := httptest.NewRecorder()
	httprc.Middleware(s.engine)(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, err := s.db.query(r.Context(), read.text, read.args...)
		must(t, err)
	})).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/me", nil))
	tags := strings.Fields(w.Header().Get("Surrogate-Key"))

	for row, want := range map[int]bool{2: false, id: true} {
		purged = nil
		s.exec(s.db, "UPDATE users SET name = ? WHERE id = ?", "new", row)
		if got := slices.ContainsFunc(purged, func(tag string) bool { return slices.Contains(tags, tag) }); got != want {
			t.Errorf("a write to row %d purges %q, and the page has %q", row, purged, tags)
		}
		if all := strings.Join(slices.Concat(tags, purged), " "); strings.Contains(all, "918273645") || strings.Contains(all, "=") {
			t.Errorf("a row is in the clear: %s", all)
		}
	}
}
