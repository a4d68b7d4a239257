package engine

import (
	"cmp"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// Whatever becomes of a run, the CDN may keep its response only if nothing overtook it. The
// invalidation comes from another node, and the shared store has no notifications.
func TestCDNKeepsOnlyWhatIsCurrent(t *testing.T) {
	for name, c := range map[string]struct {
		method, request, response string
		status, size              int
		after                     bool // the run finds a stale entry
		flush                     bool
		wait                      time.Duration
	}{
		"stored":                    {},
		"flushed":                   {flush: true},
		"HEAD":                      {method: "HEAD"},
		"a range":                   {request: "Range: bytes=0-1"},
		"not found":                 {status: 404},
		"too large":                 {size: 5000},
		"with a cookie":             {response: "Set-Cookie: a=1"},
		"validated":                 {response: `ETag: "1"`, status: 304, after: true},
		"stale, after a failure":    {status: 503, after: true},
		"stale, after a long wait":  {status: 503, after: true, wait: 70 * time.Millisecond},
		"too large, after an entry": {size: 5000, after: true},
	} {
		for _, by := range []string{"route", "tag", "nothing"} {
			for _, shared := range []bool{false, true} {
				t.Run(fmt.Sprint(name, ", by ", by, ", shared ", shared), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						var store routecache.Store = memorystore.New()
						if shared {
							store = bytesOnly{store}
						}
						var version atomic.Int32
						status, size := 200, 10
						r := newRig(t, store, func(w http.ResponseWriter, _ *http.Request) {
							addLines(w.Header(), lines(fmt.Sprint("Cache-Tag: late|Surrogate-Control: max-age=99|Version: ", version.Load(), "|", c.response)))
							time.Sleep(100 * time.Millisecond)
							w.WriteHeader(status)
							if _, _ = w.Write(make([]byte, size)); c.flush {
								w.(http.Flusher).Flush()
							}
						}, routecache.CDNTags("xkey"), routecache.TTL(time.Second), routecache.StaleIfError(time.Hour),
							routecache.MaxBodySize(1000), routecache.MaxWait(cmp.Or(c.wait, time.Minute)))
						if c.after {
							r.want("MISS", "/")
							time.Sleep(2 * time.Second)
						}
						status, size = cmp.Or(c.status, status), cmp.Or(c.size, size)

						var all sync.WaitGroup
						for i := range 3 {
							all.Go(func() {
								h := r.do(cmp.Or(c.method, "GET"), "/", lines(c.request)...).Header()
								kept := h.Get("Surrogate-Control") == "max-age=99"
								if by != "nothing" && kept && h.Get("Version") == "0" || by == "nothing" && i == 0 && !kept && status < 500 {
									t.Errorf("request %d: %v", i, h)
								}
							})
							synctest.Wait()
						}
						time.Sleep(50 * time.Millisecond)
						version.Add(1)
						switch other := newRig(t, store, nil).engine; by {
						case "route":
							equal(t, "the error", other.InvalidateRoute(t.Context(), "/"), nil)
						case "tag":
							equal(t, "the error", other.InvalidateTags(t.Context(), "late"), nil)
						}
						all.Wait()
					})
				})
			}
		}
	}
}
