package engine

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
)

// The Vary that the cache adds must not be taken for the handler's when a 304 renews the entry.
func TestRevalidationKeepsTheAnnouncedVaryApart(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(func(w http.ResponseWriter, req *http.Request) {
			w.Header().Set("Etag", `"v1"`)
			http.ServeContent(w, req, "a.txt", time.Time{}, strings.NewReader("text"))
		}, routecache.Public(), routecache.VaryCookies("theme"), routecache.TTL(time.Second))
		for range 3 {
			renewed := r.want("MISS", "/", "Cookie: theme=dark; session=a")
			other := r.want("HIT", "/", "Cookie: theme=dark; session=b")
			equal(t, "Vary", fmt.Sprint(renewed.Header()["Vary"], other.Header()["Vary"]), "[Cookie] [Cookie]")
			time.Sleep(2 * time.Second)
		}
	})
}

func TestAcceptUnderACustomKey(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(func(w http.ResponseWriter, req *http.Request) {
			w.Header().Set("Content-Type", req.Header.Get("Accept"))
		}, routecache.Key(func(*routecache.Request) string { return "key" }))
		for _, outcome := range []string{"MISS", "HIT"} {
			for _, accept := range []string{"text/csv", "text/xml"} {
				equal(t, "Content-Type", r.want(outcome, "/", "Accept: "+accept).Header().Get("Content-Type"), accept)
			}
		}
	})
}

func TestATagThatAWildcardHidesStopsStoring(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(answers(200), routecache.Tags("p:{id}"))
		for range 2 {
			equal(t, "Cache-Status", r.want("MISS", "/p/1").Header().Get("Cache-Status"), "routecache; fwd=uri-miss; detail=unknown-param")
		}
	})
}

func TestProbesBehindAnUnknownRouter(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(answers(200))
		r.want("BYPASS", "/healthz")
		r.want("MISS", "/healthy-food")
	})
}

func TestACredentialThatIsIgnoredMustNotComeBack(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(func(w http.ResponseWriter, req *http.Request) {
			fmt.Fprint(w, strings.TrimPrefix(req.Header.Get("Authorization"), "Bearer "))
		}, routecache.Public())
		r.want("MISS", "/", "Authorization: Bearer t0ken-of-alice")
		equal(t, "the body", r.want("MISS", "/").Body.String(), "")
	})
}
