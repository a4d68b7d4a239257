package engine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// purges is a hook that notes its tags.
type purges struct {
	mu    sync.Mutex
	tags  []string
	calls int
	down  atomic.Bool
}

var errCDN = errors.New("the CDN is down")

func (p *purges) options() []routecache.EngineOption {
	return []routecache.EngineOption{routecache.CDNTags("Surrogate-Key"), routecache.OnInvalidate(func(ctx context.Context, tags []string) error {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.calls++; p.down.Load() || len(tags) > 100 || ctx.Err() != nil {
			return errCDN
		}
		p.tags = append(p.tags, tags...)
		return nil
	})}
}

func (p *purges) take() (tags []string, calls int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	tags, calls, p.tags, p.calls = p.tags, p.calls, nil, 0
	return tags, calls
}

// hits reports whether the purges since it was last asked would drop a response.
func (p *purges) hits(w *httptest.ResponseRecorder) bool {
	purged, _ := p.take()
	return slices.ContainsFunc(cdnTags(w), func(tag string) bool { return slices.Contains(purged, tag) })
}

func cdnTags(w *httptest.ResponseRecorder) []string {
	return strings.Fields(w.Result().Header.Get("Surrogate-Key"))
}

func TestCDNIsPurgedExactlyWhenTheEntryIs(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		var p purges
		var r *rig
		var db *routecache.Source
		r = build(func(w http.ResponseWriter, req *http.Request) {
			if req.Method != http.MethodGet {
				return
			}
			addLines(w.Header(), []string{"Cache-Tag: brand:7", "Surrogate-Key: origin-1 origin-2"})
			fmt.Fprint(w, "page")
			ctx := req.Context()
			_ = routecache.AddTags(ctx, "two words")
			db.Read(ctx, routecache.Read{Tags: []string{"db:users/mail=ann@example.com"}})
			_, _ = routecache.Fetch(ctx, r.engine, "user:ann", func(context.Context) (int, error) { return 1, nil }, routecache.Tags("team:1"))
			_, _, _ = routecache.Get[int](ctx, r.engine, "absent")
		}, append(p.options(), routecache.Tags("shop"))...)
		db, _ = r.engine.NewSource("db")
		ctx, e := t.Context(), r.engine
		for i, c := range []struct {
			drops      bool
			invalidate func() error
		}{
			{true, func() error { return e.InvalidateTags(ctx, "shop") }},
			{true, func() error { return e.InvalidateTags(ctx, "brand:7") }},
			{true, func() error { return e.InvalidateTags(ctx, "origin-2") }},
			{true, func() error { return e.InvalidateTags(ctx, "two words") }},
			{true, func() error { return e.InvalidateTags(ctx, "team:1") }},
			{true, func() error { return e.InvalidateTags(ctx, "db:users", "db:users/mail=ann@example.com") }},
			{true, func() error { return e.InvalidateKeys(ctx, "user:ann") }},
			{true, func() error { return routecache.Set(ctx, e, "user:ann", 2) }},
			{true, func() error { return routecache.Set(ctx, e, "absent", 2) }},
			{true, func() error { return e.InvalidateRoute(ctx, "/users") }},
			{true, func() error { return e.InvalidateRoute(ctx, "/users/:id") }},
			{true, func() error { return e.InvalidateAll(ctx) }},
			{true, func() error { r.do("PUT", "/users/1"); return nil }},
			{true, func() error {
				httprc.InvalidateTags(e, "shop")(r.app).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest("PUT", "/other", nil))
				return nil
			}},
			{false, func() error { return e.InvalidateTags(ctx, "brand:8", "db:users", "db:users/mail=bo@example.com") }},
			{false, func() error { return e.InvalidateKeys(ctx, "user:bo") }},
			{false, func() error { return e.InvalidateRoute(ctx, "/users/2") }},
			{false, func() error { r.do("PUT", "/users"); return nil }},
		} {
			equal(t, "InvalidateAll", e.InvalidateAll(ctx), nil)
			p.take()
			miss, hit := r.want("MISS", "/users/1"), r.want("HIT", "/users/1")
			text := strings.Join(cdnTags(hit), " ")
			equal(t, "the tags of the miss", strings.Join(cdnTags(miss), " "), text)
			equal(t, "the miss's CDN-Cache-Control", miss.Header().Get("CDN-Cache-Control"), "")
			equal(t, "in the clear: "+text, strings.Contains(text, "user:") || strings.Contains(text, "ann@") || !strings.Contains(text, "brand:7"), false)
			equal(t, "the error", c.invalidate(), nil)
			equal(t, fmt.Sprint("purged by case ", i), p.hits(hit), c.drops)
			equal(t, fmt.Sprint("dropped by case ", i), r.do("GET", "/users/1").Header().Get("X-Cache") == "MISS", c.drops)
		}
	})
}

func TestCDNTagsThatComeAfterAFlush(t *testing.T) {
	var p purges
	r := newRig(t, memorystore.New(), func(w http.ResponseWriter, req *http.Request) {
		fmt.Fprint(w, "first")
		w.(http.Flusher).Flush()
		_ = routecache.AddTags(req.Context(), "late")
	}, p.options()...)
	miss, hit := r.want("MISS", "/"), r.want("HIT", "/")
	equal(t, "the hit is narrow", slices.Contains(cdnTags(hit), "late") && !slices.Contains(cdnTags(hit), "rc-any"), true)
	equal(t, "InvalidateTags", r.engine.InvalidateTags(t.Context(), "late"), nil)
	equal(t, "the miss is purged", p.hits(miss), true)
}

func TestCDNTagsSurviveValidation(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		d := &document{header: "Cache-Control: max-age=10|Surrogate-Key: a"}
		r := build(d.serve, routecache.CDNTags("Surrogate-Key"))
		first := cdnTags(r.want("MISS", "/"))
		time.Sleep(time.Minute)
		d.header = "Cache-Control: max-age=10"
		for _, outcome := range []string{"MISS", "HIT"} {
			equal(t, "the tags", fmt.Sprint(cdnTags(r.want(outcome, "/"))), fmt.Sprint(first))
		}
		equal(t, "the bodies sent", d.bodies.Load(), 1)
	})
}

func TestCDNMustNotKeepWhatWasOvertaken(t *testing.T) {
	for name, invalidate := range map[string]func(*routecache.Engine) error{
		"route": func(e *routecache.Engine) error { return e.InvalidateRoute(context.Background(), "/") },
		"tag":   func(e *routecache.Engine) error { return e.InvalidateTags(context.Background(), "late") },
	} {
		for _, shared := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				var store routecache.Store = memorystore.New()
				if shared {
					store = bytesOnly{store}
				}
				d := &document{header: "Cache-Tag: late|CDN-Cache-Control: max-age=99"}
				r, other := newRig(t, store, d.serve, routecache.CDNTags("xkey")), newRig(t, store, d.serve)
				var all sync.WaitGroup
				for range 3 {
					all.Go(func() {
						w := r.do("GET", "/")
						if kept := w.Header().Get("CDN-Cache-Control") != "no-store"; kept && d.bodies.Load() == 1 {
							t.Errorf("%s, shared %v: the CDN may keep the first run's response: %v", name, shared, w.Header())
						}
					})
				}
				time.Sleep(50 * time.Millisecond)
				equal(t, "the error", invalidate(other.engine), nil)
				all.Wait()
				r.do("GET", "/")
				equal(t, "a later one", r.want("HIT", "/").Header().Get("CDN-Cache-Control"), "max-age=99")
			})
		}
	}
}

func TestCDNGetsNothingFromALaggingL1(t *testing.T) {
	store := bytesOnly{memorystore.New()} // and so without notifications
	r := newRig(t, store, answers(200), routecache.CDNTags("xkey"), routecache.L1(memorystore.New()))
	r.want("MISS", "/")
	r.want("HIT", "/")
	equal(t, "InvalidateAll", newRig(t, store, nil).engine.InvalidateAll(t.Context()), nil)
	r.want("MISS", "/")
}

func TestCDNEntriesAreKeptApart(t *testing.T) {
	store, h := bytesOnly{memorystore.New()}, answers(200, "Cache-Tag: a")
	plain, tagged := newRig(t, store, h), newRig(t, store, h, routecache.CDNTags("Cache-Tag"))
	for _, outcome := range []string{"MISS", "HIT"} {
		equal(t, "with the option", strings.HasPrefix(tagged.want(outcome, "/").Header().Get("Cache-Tag"), "a,rc-"), true)
		equal(t, "without it", plain.want(outcome, "/").Header().Get("Cache-Tag"), "")
	}
}

func TestFailedPurgeIsRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p purges
		r := newRig(t, memorystore.New(), answers(200), p.options()...)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		page := r.want("MISS", "/")
		p.down.Store(true)
		equal(t, "the first error", errors.Is(r.engine.InvalidateTags(ctx, "a"), errCDN), true)
		equal(t, "the second", errors.Is(r.engine.InvalidateTags(ctx, "b"), errCDN), true)
		equal(t, "a write", r.do("PUT", "/").Code, 200)
		equal(t, "Set", routecache.Set(t.Context(), r.engine, "key", 1), nil)
		r.want("MISS", "/")
		_, calls := p.take()
		equal(t, "the calls that were waited for", calls, 1)

		time.Sleep(time.Minute)
		p.down.Store(false)
		time.Sleep(6 * time.Second)
		tags, _ := p.take()
		equal(t, "it is made up for", slices.Contains(tags, "a") && slices.Contains(tags, "b"), true)
		equal(t, "afterwards", r.engine.InvalidateTags(ctx, "c"), nil)
		time.Sleep(time.Minute)
		_, calls = p.take()
		equal(t, "the calls afterwards", calls, 1)

		p.down.Store(true)
		for i := range 10001 {
			_ = r.engine.InvalidateTags(ctx, fmt.Sprint(i))
		}
		equal(t, "Close", errors.Is(r.engine.Close(), errCDN), true)
		p.down.Store(false)
		equal(t, "Close again", r.engine.Close(), nil)
		equal(t, "too many became everything", len(p.tags) == 2 && p.hits(page), true)
	})
}

// fickle is a shared store that can be down.
type fickle struct {
	routecache.Store
	down *atomic.Bool
}

func (s fickle) Get(ctx context.Context, keys []string) ([][]byte, error) {
	if s.down.Load() {
		return nil, errors.New("the store is down")
	}
	return s.Store.Get(ctx, keys)
}

func (s fickle) Set(ctx context.Context, items []routecache.Item) error {
	if s.down.Load() {
		return errors.New("the store is down")
	}
	return s.Store.Set(ctx, items)
}

func TestPurgeIsRepeatedOnceTheStoreIsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p purges
		store := fickle{memorystore.New(), new(atomic.Bool)}
		r := newRig(t, store, answers(200), p.options()...)
		page := r.want("MISS", "/")
		store.down.Store(true)
		equal(t, "it fails", r.engine.InvalidateAll(t.Context()) != nil, true)
		equal(t, "purged at once", p.hits(page), true)
		time.Sleep(time.Minute)
		equal(t, "purged meanwhile", p.hits(page), false)
		store.down.Store(false)
		time.Sleep(time.Minute)
		equal(t, "purged again", p.hits(page), true)
	})
}

func TestHookThatPanicsOrHangs(t *testing.T) {
	for want, hook := range map[string]func(context.Context, []string) error{
		"panic: oops":       func(context.Context, []string) error { panic("oops") },
		"deadline exceeded": func(ctx context.Context, _ []string) error { <-ctx.Done(); return ctx.Err() },
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, memorystore.New(), nil, routecache.OnInvalidate(hook))
			equal(t, want, strings.Contains(fmt.Sprint(r.engine.InvalidateAll(t.Context())), want), true)
		})
	}
}

func TestCDNOptionsRefuseNonsense(t *testing.T) {
	hook := routecache.OnInvalidate(func(context.Context, []string) error { return nil })
	for want, opts := range map[string][]routecache.EngineOption{
		`CDNTags: "X-Tags" is not`: {routecache.CDNTags("X-Tags")},
		"the function is nil":      {routecache.OnInvalidate(nil)},
		"given twice":              {hook, hook},
	} {
		_, err := routecache.New(memorystore.New(), opts...)
		equal(t, want, strings.Contains(fmt.Sprint(err), want), true)
	}
}
