package engine

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
)

// A bubble's clock starts at this date.
const epochDate = "Sat, 01 Jan 2000 00:00:00 GMT"

func TestLifetime(t *testing.T) {
	const unset = -1
	for _, c := range []struct {
		ttl, status int
		header      string
		want        int // seconds; zero if it is not stored
	}{
		{unset, 200, "", 60},
		{unset, 200, "Cache-Control: max-age=10", 10},
		{30, 200, "Cache-Control: max-age=10", 30},
		{30, 200, "Cache-Control: max-age=0|Age: 100", 30},
		{30, 200, "Cache-Control: max-age=10, s-maxage=20", 20},
		{30, 200, "Cache-Control: s-maxage=0", 0},
		{30, 404, "", 0},
		{30, 503, "Cache-Control: max-age=2", 2},
		{unset, 404, "Cache-Control: max-age=10", 10},
		{unset, 308, "", 60},
		{0, 200, "", 0},
		{0, 200, "Last-Modified: " + epochDate, 0},
		{0, 599, "Cache-Control: max-age=10", 10},
		{0, 599, "Cache-Control: max-age=10, must-understand", 0},
		{0, 200, `Cache-Control: foo|Cache-Control: MAX-AGE="10"`, 10},
		{0, 200, "Cache-Control: max-age=10|Cache-Control: No-Store", 0},
		{0, 200, "Cache-Control: max-age=ten|Expires: Sat, 01 Jan 2000 01:00:00 GMT", 0},
		{0, 200, "Cache-Control: max-age=10|Expires: 0", 10},
		{0, 200, "Cache-Control: max-age=30|Age: 20", 10},
		{0, 200, "Cache-Control: max-age=30|Age: 30", 0},
		{0, 200, "Cache-Control: max-age=30|Age: 99999999999999999999", 0},
		{0, 200, "Cache-Control: max-age=30|Date: Fri, 31 Dec 1999 23:59:40 GMT", 10},
		{0, 200, "Expires: Sat, 01 Jan 2000 00:00:10 GMT", 10},
		{0, 200, "Expires: Saturday, 01-Jan-00 00:00:10 GMT|Date: nonsense", 10},
		{0, 200, "Expires: Sat Jan  1 01:00:10 2000|Date: Sat, 01 Jan 2000 01:00:00 GMT", 10},
		{unset, 200, "Expires: 0", 0},
		{30, 200, "CDN-Cache-Control: max-age=10|Cache-Control: no-store", 10},
		{0, 200, "CDN-Cache-Control: no-store|Cache-Control: max-age=10", 0},
		{0, 200, "CDN-Cache-Control: max-age=10|Cache-Control: private", 0},
		{0, 200, "CDN-Cache-Control: max-age=99, &&|Cache-Control: max-age=10", 10},
	} {
		t.Run(fmt.Sprintf("TTL %d, %d, %s", c.ttl, c.status, c.header), func(t *testing.T) {
			onEachTier(t, func(_ *testing.T, build build) {
				var opts []routecache.EngineOption
				if c.ttl != unset {
					opts = append(opts, routecache.TTL(time.Duration(c.ttl)*time.Second))
				}
				r := build(answers(c.status, strings.FieldsFunc(c.header, func(r rune) bool { return r == '|' })...), opts...)
				if r.want("MISS", "/"); c.want > 0 {
					time.Sleep(time.Duration(c.want)*time.Second - time.Millisecond)
					r.want("HIT", "/")
					time.Sleep(time.Millisecond)
				}
				r.want("MISS", "/")
			})
		})
	}
}

func TestDiagnosticsAndStoredFields(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(answers(200, "Cache-Control: max-age=30", "Age: 5", "Date: "+epochDate, "Cache-Status: upstream; hit",
			"Connection: x-hop", "X-Hop: 1", "Keep-Alive: timeout=5", "Proxy-Authenticate: Basic", "X-End: 1"), routecache.TTLHeaders())
		h := r.want("MISS", "/").Header()
		equal(t, "Cache-Status", strings.Join(h["Cache-Status"], ", "), "upstream; hit, routecache; fwd=uri-miss; stored; ttl=25")
		time.Sleep(10 * time.Second)
		h = r.want("HIT", "/").Header()
		for name, want := range map[string]string{
			"Cache-Status": "upstream; hit, routecache; hit; ttl=15", "Age": "15", "Date": epochDate, "X-End": "1",
			"X-Cache-Ttl": "15", "X-Cache-Data-Ttl": "25", "X-Cache-Last-Modified": epochDate, "X-Cache-Refreshed": "false", "X-Cache-Changes": "0",
			"Connection": "", "X-Hop": "", "Keep-Alive": "", "Proxy-Authenticate": "",
		} {
			equal(t, name, strings.Join(h[name], ", "), want)
		}
	})
}

func TestRevalidation(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(func(w http.ResponseWriter, req *http.Request) {
			if req.Header.Get("If-None-Match") == `"v1"` && req.Header.Get("If-Modified-Since") == epochDate {
				addLines(w.Header(), []string{"Cache-Control: max-age=100", "X-Version: new", "Content-Length: 0"})
				w.WriteHeader(http.StatusNotModified)
				return
			}
			answers(200, `ETag: "v1"`, "Last-Modified: "+epochDate, "Cache-Control: max-age=1", "X-Version: old", "X-Kept: yes", "Cache-Tag: t")(w, req)
		}, routecache.TTL(0))
		r.want("MISS", "/")
		time.Sleep(2 * time.Second)
		for _, outcome := range []string{"MISS", "HIT"} {
			w := r.want(outcome, "/", `If-None-Match: "other"`)
			equal(t, "the response", fmt.Sprintln(w.Code, w.Body, w.Header()["X-Version"], w.Header()["X-Kept"], w.Header()["Etag"]), "200 1 [new] [yes] [\"v1\"]\n")
			time.Sleep(40 * time.Second)
		}
		if err := r.engine.InvalidateTags(t.Context(), "t"); err != nil {
			t.Fatal(err)
		}
		equal(t, "X-Version after an invalidation", r.want("MISS", "/").Header().Get("X-Version"), "old")
	})
}

func TestStaleDirectives(t *testing.T) {
	for control, want := range map[string]string{
		"max-age=1, stale-while-revalidate=10":                   "STALE",
		"s-maxage=1, stale-while-revalidate=10":                  "STALE",
		"max-age=0, stale-while-revalidate=10":                   "STALE",
		"max-age=1, stale-while-revalidate=2":                    "MISS",
		"max-age=1, stale-while-revalidate=10, must-revalidate":  "MISS",
		"max-age=1, stale-while-revalidate=10, proxy-revalidate": "MISS",
	} {
		t.Run(control, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				r := build(answers(200, "Cache-Control: "+control))
				r.want("MISS", "/")
				time.Sleep(5 * time.Second)
				r.want(want, "/")
				synctest.Wait()
				equal(t, "runs", r.runs.Load(), 2)
			})
		})
	}
}

func TestAdaptiveTTL(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		body := "a"
		r := build(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) },
			routecache.AdaptiveTTL(100*time.Second, 500*time.Second), routecache.TTLHeaders(),
			routecache.AdaptiveMax(func(c routecache.Content) time.Duration {
				if string(c.Body) == "c" {
					return 150 * time.Second
				}
				return 0
			}))
		var got []string
		for i, next := range strings.Split("aaaabbcc", "") {
			body = next
			got = append(got, r.want("MISS", "/").Header().Get("X-Cache-Data-Ttl"))
			if i%2 == 0 {
				time.Sleep(501 * time.Second)
			} else if err := r.engine.InvalidateRoute(t.Context(), "/"); err != nil {
				t.Fatal(err)
			}
		}
		equal(t, "the lifetimes", strings.Join(got, " "), "100 200 400 500 100 199 100 150")
	})
}

func TestJitterSpreadsExpiry(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r, seen := build(answers(200), routecache.TTL(200*time.Second), routecache.Jitter(0.5), routecache.TTLHeaders()), map[string]bool{}
		for i := range 50 {
			ttl := r.want("MISS", fmt.Sprint("/", i)).Header().Get("X-Cache-Data-Ttl")
			if seen[ttl] = true; len(ttl) != 3 || ttl > "200" {
				t.Errorf("a lifetime of %s s", ttl)
			}
		}
		if len(seen) < 10 {
			t.Errorf("only %d different lifetimes", len(seen))
		}
	})
}

func TestLongLifetimesOutlastTheirEpochs(t *testing.T) {
	onEachTier(t, func(_ *testing.T, build build) {
		r := build(answers(200, "Cache-Control: s-maxage=864000", "Cache-Tag: t"))
		r.want("MISS", "/a")
		time.Sleep(239 * time.Hour)
		r.want("HIT", "/a")
	})
}
