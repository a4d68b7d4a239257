package operations

import (
	"context"
	"net/http"
	"testing"

	routecache "github.com/routecache/routecache/core"
)

func TestPageShowsWhatSourcesWereRead(t *testing.T) {
	engine := newEngine(t)
	source := must(engine.NewSource("docs"))
	s := newSite(engine).route("/team", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		says(must(routecache.Fetch(r.Context(), engine, "user:42", func(ctx context.Context) (string, error) {
			source.Read(ctx, routecache.Read{Tags: []string{"docs:users/42"}})
			source.Count(ctx, true)
			source.Count(ctx, false)
			return "Ann", nil
		})))(w, r)
	}))
	origin := serve(t, s)
	get(s, origin+"/team")
	for range 3 {
		source.Count(context.Background(), true)
	}

	b := open(t, startBrowser(t), origin+"/admin/cache/")
	b.shows("#sources", "docs", "Statements 5", "Without a context 60", "Not understood 20", "Pass the context", "dynamic SQL")
	b.enter("#lookup-url", "/team\r")
	b.shows("#lookup-result", "docs:users/42", "Built from values user:42")
}
