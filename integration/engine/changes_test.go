package engine

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
)

func TestChangesAreCounted(t *testing.T) {
	for name, lifetime := range map[string]routecache.Option{
		"fixed": routecache.TTL(time.Minute), "adaptive": routecache.AdaptiveTTL(time.Minute, 2*time.Minute),
	} {
		t.Run(name, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				var body string
				r := build(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) }, lifetime, routecache.TTLHeaders())
				var got []string
				for i, next := range strings.Split("aabbca", "") {
					body = next
					miss, hit := r.want("MISS", "/").Header().Get("X-Cache-Changes"), r.want("HIT", "/").Header().Get("X-Cache-Changes")
					got = append(got, miss+hit)
					if i%2 == 0 {
						time.Sleep(121 * time.Second)
					} else if err := r.engine.InvalidateRoute(t.Context(), "/"); err != nil {
						t.Fatal(err)
					}
				}
				equal(t, "the counts of each miss and hit", strings.Join(got, " "), "00 00 11 11 22 33")
			})
		})
	}
}
