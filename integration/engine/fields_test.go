package engine

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestPagesThatUseRangeFields(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Range", "items 0-24/319")
			fmt.Fprint(w, "page ", r.Header.Get("Range"))
		})
		for _, outcome := range []string{"MISS", "HIT"} {
			equal(t, "the page", r.want("BYPASS", "/", "Range: items=25-49").Body.String(), "page items=25-49")
			w := r.want(outcome, "/")
			equal(t, "the list", w.Body.String()+w.Header().Get("Content-Range"), "page items 0-24/319")
		}
		equal(t, "the page", r.want("BYPASS", "/", "Range: 25-49").Body.String(), "page 25-49")
	})
}

func TestNotModifiedForAnotherETagRenewsNothing(t *testing.T) {
	for etag, want := range map[string]string{`"v2"`: "new", `W/"v1"`: "first"} {
		onEachTier(t, func(t *testing.T, build build) {
			later := thenDoes(func(w http.ResponseWriter, r *http.Request) {
				if w.Header().Set("ETag", etag); r.Header.Get("If-Modified-Since") != "" {
					w.WriteHeader(http.StatusNotModified)
				} else {
					fmt.Fprint(w, "new")
				}
			})
			r := build(func(w http.ResponseWriter, r *http.Request) {
				addLines(w.Header(), []string{`ETag: "v1"`, "Last-Modified: " + epochDate})
				later(w, r)
			})
			r.want("MISS", "/")
			time.Sleep(time.Minute)
			equal(t, "the status", r.want("MISS", "/").Code, 200)
			equal(t, "the body after a 304 for "+etag, r.do("GET", "/").Body.String(), want)
		})
	}
}

func TestTargetedFieldWithoutALifetimeAllowsNothing(t *testing.T) {
	for _, control := range []string{"no-store", "no-cache"} {
		r := newRig(t, memorystore.New(), answers(200, "Cache-Control: "+control, `CDN-Cache-Control: max-age="10"`))
		r.want("MISS", "/")
		r.want("MISS", "/")
	}
}

func TestTagsFromOuterMiddlewareAreHidden(t *testing.T) {
	r := newRig(t, memorystore.New(), answers(200))
	cached := r.app
	r.app = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Tag", "tenant:1")
		cached.ServeHTTP(w, r)
	})
	for _, outcome := range []string{"MISS", "HIT"} {
		equal(t, "Cache-Tag on a "+outcome, r.want(outcome, "/").Header().Get("Cache-Tag"), "")
	}
}

// sniffer finds the type at the first Write, as compressing middleware must.
type sniffer struct{ http.ResponseWriter }

func (s sniffer) Write(p []byte) (int, error) {
	if s.Header().Get("Content-Type") == "" {
		s.Header().Set("Content-Type", http.DetectContentType(p))
	}
	return s.ResponseWriter.Write(p)
}

func TestOuterCompressorStillFindsTheContentType(t *testing.T) {
	r := newRig(t, memorystore.New(), func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") })
	cached := r.app
	r.app = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		cached.ServeHTTP(sniffer{w}, r)
	})
	for _, step := range [][2]string{{"MISS", "Accept: */*"}, {"HIT", "Accept: */*"}, {"BYPASS", "Cookie: a=b"}} {
		res := r.want(step[0], "/", step[1]).Result()
		equal(t, "the type on a "+step[0], res.Header.Get("Content-Type"), "text/html; charset=utf-8")
		res.Body.Close()
	}
}

func TestRouteTakesBackWhatTheEngineIgnores(t *testing.T) {
	r := newRig(t, memorystore.New(), nil, routecache.IgnoreQuery("utm_*"), routecache.IgnoreCredentials("X-API-Key"))
	r.app = httprc.Middleware(r.engine, routecache.KeepQuery("utm_source"), routecache.CredentialHeaders("x-api-key"))(answers(200))
	r.want("MISS", "/?utm_source=a")
	r.want("MISS", "/?utm_source=b")
	r.want("HIT", "/?utm_source=b&utm_medium=c")
	r.want("BYPASS", "/", "X-API-Key: 1")
}

// A reverse proxy removes the fields that Connection names, so its origin would answer for
// another variant than the one that the cache sees.
func TestFieldsNamedInConnectionPoisonNothing(t *testing.T) {
	r := newRig(t, memorystore.New(), answers(200, "Vary: Accept-Language"))
	r.want("BYPASS", "/", "Accept-Language: de", "Connection: close, accept-language")
	r.want("MISS", "/", "Accept-Language: de", "Connection: Keep-Alive, TE")
	r.want("HIT", "/", "Accept-Language: de", "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c")
}

func TestRequestThatAsksForFreshnessGetsNothingStale(t *testing.T) {
	onEachTier(t, func(_ *testing.T, build build) {
		r := build(answers(200), routecache.HonorRequestCacheControl(), routecache.StaleWhileRevalidate(time.Hour))
		r.want("MISS", "/")
		time.Sleep(30 * time.Second)
		r.want("MISS", "/", "Cache-Control: min-fresh=45")
		time.Sleep(90 * time.Second)
		r.want("MISS", "/", "Cache-Control: max-age=600")
	})
}
