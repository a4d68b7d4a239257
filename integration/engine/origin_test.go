package engine

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func lines(header string) []string {
	return strings.FieldsFunc(header, func(r rune) bool { return r == '|' })
}

func TestDirectivesUnderTTLZero(t *testing.T) {
	for _, c := range []struct {
		status int
		header string
		want   int // seconds; zero if it is not reused
	}{
		{200, "Cache-Control: max-age=10, no-store, must-understand", 10},
		{404, "Cache-Control: max-age=10, no-store, must-understand", 10},
		{599, "Cache-Control: max-age=10, no-store, must-understand", 0},
		{429, "Cache-Control: max-age=10, no-store, must-understand", 0},
		{200, "Cache-Control: max-age=10, private, must-understand", 0},
		{200, "CDN-Cache-Control: max-age=10, no-store, must-understand", 10},
		{200, "CDN-Cache-Control: max-age=10, no-store|Cache-Control: must-understand", 0},

		{200, `Cache-Control: max-age=10, private="A, B"`, 10},
		{200, `Cache-Control: max-age=10, No-Cache=A`, 10},
		{200, `Cache-Control: max-age=10, private="A", private`, 0},
		{200, `Cache-Control: max-age=10, no-cache|Cache-Control: no-cache="A"`, 0},
		{200, `Cache-Control: max-age=10, private=""`, 0},
		{200, `Cache-Control: max-age=10, private="A B"`, 0},
		{200, `Cache-Control: max-age=10, private="A, B`, 0},
		{200, `Cache-Control: max-age=10, private="*"`, 0},
		{200, `Cache-Control: max-age=10, private="A, content-type"`, 0},
		{200, `Cache-Control: max-age=10, private="A"|Set-Cookie: a=1`, 0},
		{200, `Cache-Control: max-age=10|CDN-Cache-Control: private="A"`, 0},

		{200, "Surrogate-Control: max-age=10", 10},
		{200, `Surrogate-Control: content="ESI/1.0", MAX-AGE=10|Cache-Control: no-store|Expires: 0`, 10},
		{200, "Surrogate-Control: max-age=10|Cache-Control: s-maxage=99", 10},
		{200, "Surrogate-Control: max-age=30|Age: 20", 10},
		{200, "Surrogate-Control: max-age=99|CDN-Cache-Control: max-age=10", 10},
		{200, "Surrogate-Control: no-store|CDN-Cache-Control: max-age=10", 10},
		{200, "Surrogate-Control: max-age=10|CDN-Cache-Control: no-store", 0},
		{200, "Surrogate-Control: max-age=10|CDN-Cache-Control: &&", 10},
		{200, "Surrogate-Control: max-age=10|Cache-Control: private", 0},
		{200, "Surrogate-Control: no-store|Cache-Control: max-age=10", 0},
		{200, "Surrogate-Control: max-age=0|Cache-Control: max-age=10", 0},
		{200, "Surrogate-Control: max-age=ten|Cache-Control: max-age=10", 0},
		{200, "Surrogate-Control: no-store;other|Cache-Control: max-age=10", 10},
		{200, "Surrogate-Control: max-age=99;other, no-store-remote|Cache-Control: max-age=10", 10},
	} {
		t.Run(fmt.Sprint(c.status, c.header), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, memorystore.New(), answers(c.status, lines(c.header)...), routecache.TTL(0))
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

func TestOtherLifetimesKeepToThePlainForms(t *testing.T) {
	for _, opts := range [][]routecache.EngineOption{nil, {routecache.TTL(time.Minute)}} {
		for header, detail := range map[string]string{
			"Cache-Control: max-age=10, no-store, must-understand":  "no-store",
			"Cache-Control: no-store|Surrogate-Control: max-age=10": "no-store",
			`Cache-Control: max-age=10, private="A"`:                "private",
			`Cache-Control: max-age=10, no-cache="A"`:               "no-cache",
			`Cache-Control: no-cache|ETag: "1"`:                     "no-cache",
		} {
			r := newRig(t, memorystore.New(), answers(200, lines(header)...), opts...)
			equal(t, header, r.want("MISS", "/").Header().Get("Cache-Status"), "routecache; fwd=uri-miss; detail="+detail)
		}
	}
}

func TestSurrogateControlExtension(t *testing.T) {
	onEachTier(t, func(_ *testing.T, build build) {
		r := build(answers(200, "Surrogate-Control: max-age=10+20"), routecache.TTL(0))
		r.want("MISS", "/a")
		r.want("MISS", "/b")
		time.Sleep(29 * time.Second)
		r.want("STALE", "/a")
		time.Sleep(time.Second)
		r.want("MISS", "/b")
	})
}

func TestWithheldTokenInTheBody(t *testing.T) {
	r := newRig(t, memorystore.New(), func(w http.ResponseWriter, _ *http.Request) {
		addLines(w.Header(), []string{`Cache-Control: max-age=10, private="X-Visitor"`, "X-Visitor: 4f1c9a7be2d04c11"})
		fmt.Fprint(w, "hello, 4f1c9a7be2d04c11")
	}, routecache.TTL(0))
	equal(t, "Cache-Status", r.want("MISS", "/").Header().Get("Cache-Status"), "routecache; fwd=uri-miss; detail=secret")
}

// document is an origin that answers conditions.
type document struct {
	header          string
	version, status atomic.Int32
	bodies          atomic.Int32 // that it has sent
}

func (d *document) serve(w http.ResponseWriter, r *http.Request) {
	time.Sleep(100 * time.Millisecond)
	if status := d.status.Load(); status != 0 {
		w.WriteHeader(int(status))
		return
	}
	etag := fmt.Sprintf(`"%d"`, d.version.Load())
	addLines(w.Header(), append(lines(d.header), "ETag: "+etag, "Date: "+time.Now().UTC().Format(http.TimeFormat)))
	if r.Header.Get("If-None-Match") == etag {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	d.bodies.Add(1)
	fmt.Fprint(w, "version ", d.version.Load())
}

func TestValidatedOnEachUse(t *testing.T) {
	for _, header := range []string{
		"Cache-Control: no-cache", "Cache-Control: no-cache, max-age=99, stale-if-error=99",
		"Cache-Control: max-age=0, must-revalidate", "Cache-Control: max-age=99|CDN-Cache-Control: no-cache",
	} {
		t.Run(header, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				d := &document{header: header}
				r := build(d.serve, routecache.TTL(0), routecache.Jitter(0.5), routecache.HonorRequestCacheControl(),
					routecache.StaleWhileRevalidate(time.Hour), routecache.StaleIfError(time.Hour))
				equal(t, "the first", r.want("MISS", "/").Header().Get("Cache-Status"), "routecache; fwd=uri-miss; stored")
				for range 20 {
					w := r.want("MISS", "/", "Cache-Control: max-stale")
					equal(t, "a repeat", w.Header().Get("Cache-Status")+": "+w.Body.String(), "routecache; fwd=stale; fwd-status=304; stored: version 0")
					time.Sleep(time.Minute)
				}
				equal(t, "a condition", r.want("MISS", "/", `If-None-Match: "0"`).Code, 304)
				equal(t, "another", r.want("MISS", "/", `If-None-Match: "9"`).Body.String(), "version 0")
				equal(t, "only-if-cached", r.do("GET", "/", "Cache-Control: only-if-cached, max-stale").Code, 504)
				equal(t, "the bodies sent", d.bodies.Load(), 1)

				d.version.Add(1)
				equal(t, "after a change", r.want("MISS", "/").Body.String(), "version 1")
				equal(t, "and again", r.want("MISS", "/").Body.String(), "version 1")
				equal(t, "InvalidateAll", r.engine.InvalidateAll(t.Context()), nil)
				r.want("MISS", "/")
				equal(t, "the bodies sent", d.bodies.Load(), 3)

				for _, status := range []int32{503, 403} {
					d.status.Store(status)
					equal(t, "the origin's refusal", r.want("MISS", "/").Code, int(status))
				}
			})
		})
	}
}

// Some origins go by If-Modified-Since even beside an If-None-Match that does not match.
func TestADateDoesNotConfirmAnothersETag(t *testing.T) {
	const modified = "Sat, 01 Jan 2000 00:00:00 GMT"
	onEachTier(t, func(t *testing.T, build build) {
		r := build(func(w http.ResponseWriter, req *http.Request) {
			addLines(w.Header(), []string{"Cache-Control: no-cache", "Last-Modified: " + modified})
			if req.URL.Path == "/tagged" {
				w.Header().Set("ETag", `"`+req.Header.Get("Name")+`"`)
			}
			if req.Header.Get("If-Modified-Since") == modified {
				w.WriteHeader(http.StatusNotModified)
				return
			}
			fmt.Fprint(w, req.Header.Get("Name"))
		}, routecache.TTL(0))
		for _, name := range []string{"ann", "bob"} {
			equal(t, "the body", r.want("MISS", "/tagged", "Name: "+name).Body.String(), name)
		}
		r.want("MISS", "/dated")
		equal(t, "with only a date", r.want("MISS", "/dated").Header().Get("Cache-Status"), "routecache; fwd=stale; fwd-status=304; stored")
	})
}

func TestEachWaiterValidates(t *testing.T) {
	for _, l1 := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			d, store := &document{header: "Cache-Control: no-cache"}, bytesOnly{memorystore.New()}
			var nodes [2]*rig
			for i := range nodes {
				opts := []routecache.EngineOption{routecache.TTL(0)}
				if l1 {
					opts = append(opts, routecache.L1(memorystore.New()))
				}
				nodes[i] = newRig(t, store, d.serve, opts...)
			}
			var all sync.WaitGroup
			began := time.Now()
			for i := range 40 {
				all.Go(func() { equal(t, "the body", nodes[i%2].want("MISS", "/").Body.String(), "version 0") })
			}
			all.Wait()
			equal(t, "the runs", nodes[0].runs.Load()+nodes[1].runs.Load(), 40)
			equal(t, "the bodies sent", d.bodies.Load(), 1)
			equal(t, "they ran side by side", time.Since(began) < time.Second, true)
		})
	}
}

func TestValidationWritesOnlyWhatChanged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &document{header: "Cache-Control: no-cache|Content-Type: text/plain"}
		r := newRig(t, bytesOnly{memorystore.New()}, d.serve, routecache.TTL(0))
		storedAt := func() time.Time {
			r.want("MISS", "/")
			info, err := r.engine.InspectURL(t.Context(), "http://example.com/", nil)
			equal(t, "InspectURL's error", err, nil)
			return info.StoredAt
		}
		first := storedAt()
		time.Sleep(time.Minute)
		equal(t, "it is left alone", storedAt().Equal(first), true)
		d.header += "|X-New: 1"
		equal(t, "a new field is written", storedAt().After(first), true)
	})
}

func TestValidatedEntryKeepsItsDependencies(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		d := &document{header: "Cache-Control: max-age=10|Cache-Tag: page"}
		r := build(func(w http.ResponseWriter, req *http.Request) {
			if req.Header.Get("If-None-Match") == "" {
				equal(t, "AddTags", routecache.AddTags(req.Context(), "row"), nil)
			}
			d.serve(w, req)
		})
		r.want("MISS", "/")
		time.Sleep(time.Minute)
		r.want("MISS", "/")
		r.want("HIT", "/")
		equal(t, "InvalidateTags", r.engine.InvalidateTags(context.Background(), "row"), nil)
		r.want("MISS", "/")
	})
}

func TestMaxStale(t *testing.T) {
	for _, c := range []struct{ response, request, want string }{
		{"Cache-Control: max-age=10", "max-stale", "STALE"},
		{"Cache-Control: max-age=10", "max-stale=21", "STALE"},
		{"Cache-Control: max-age=10", "max-stale=19", "MISS"},
		{"Cache-Control: max-age=10", "max-stale=soon", "MISS"},
		{"Cache-Control: max-age=10", "max-stale, max-age=31", "STALE"},
		{"Cache-Control: max-age=10", "max-stale, max-age=29", "MISS"},
		{"Cache-Control: max-age=10", "max-stale, no-cache", "MISS"},
		{"Cache-Control: max-age=10", "max-stale, only-if-cached", "STALE"},
		{"Cache-Control: max-age=10, stale-while-revalidate=99", "max-stale=19", "MISS"},
		{"Cache-Control: max-age=10, stale-while-revalidate=99", "max-stale=21", "STALE"},
		{"CDN-Cache-Control: max-age=10", "max-stale", "STALE"},
		{`ETag: "1"|Cache-Control: max-age=10, must-revalidate`, "max-stale", "MISS"},
		{`ETag: "1"|Cache-Control: max-age=10, proxy-revalidate`, "max-stale", "MISS"},
		{`ETag: "1"|Cache-Control: s-maxage=10`, "max-stale", "MISS"},
		{`ETag: "1"|CDN-Cache-Control: max-age=10, must-revalidate`, "max-stale", "MISS"},
	} {
		t.Run(c.response+" to "+c.request, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				r := build(answers(200, lines(c.response)...), routecache.HonorRequestCacheControl())
				r.want("MISS", "/")
				time.Sleep(30 * time.Second)
				r.want(c.want, "/", "Cache-Control: "+c.request)
				synctest.Wait() // for a refresh
				equal(t, "InvalidateRoute", r.engine.InvalidateRoute(t.Context(), "/"), nil)
				r.want("MISS", "/", "Cache-Control: "+c.request)
			})
		})
	}
}

func TestMaxStaleTakesNoCopyThatMayBeInvalid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := fickle{memorystore.New(), new(atomic.Bool)}
		r := newRig(t, store, answers(200), routecache.L1(memorystore.New()), routecache.StaleIfError(time.Hour), routecache.HonorRequestCacheControl())
		r.want("MISS", "/")
		equal(t, "another node's InvalidateAll", newRig(t, store, nil).engine.InvalidateAll(t.Context()), nil)
		store.down.Store(true)
		time.Sleep(2 * time.Second)
		equal(t, "the body", r.do("GET", "/", "Cache-Control: max-stale").Body.String(), "2")
	})
}

func TestMaxStaleIsNotAlwaysHeard(t *testing.T) {
	onEachTier(t, func(_ *testing.T, build build) {
		unheard := build(answers(200, `ETag: "1"`))
		forbidden := build(answers(200, `ETag: "1"`), routecache.HonorRequestCacheControl())
		cached := forbidden.app
		forbidden.app = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "must-revalidate")
			cached.ServeHTTP(w, r)
		})
		for _, r := range []*rig{unheard, forbidden} {
			r.want("MISS", "/")
			time.Sleep(61 * time.Second)
			r.want("MISS", "/", "Cache-Control: max-stale")
		}
	})
}
