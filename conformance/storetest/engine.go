package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

var engineChecks = []check{
	{"Engine/ReplaysBodies", replaysBodies},
	{"Engine/LongURLs", longURLs},
	{"Engine/Invalidates", invalidates},
	{"Engine/EntriesExpire", entriesExpire},
	{"Engine/SurvivesAnOutage", survivesOutage},
}

// site is an engine in front of a handler that answers with the request's URL,
// then as much noise as its size parameter says.
type site struct {
	*routecache.Engine
	handler http.Handler
}

func (s *subject) withSite(store routecache.Store, use func(site) error, opts ...routecache.EngineOption) error {
	engine, err := routecache.New(store, append([]routecache.EngineOption{
		routecache.KeyPrefix(s.prefix), routecache.StoreTimeout(patience), routecache.Logger(slog.New(slog.DiscardHandler)),
	}, opts...)...)
	if err != nil {
		return err
	}
	err = use(site{engine, httprc.Middleware(engine)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Tag", r.URL.Path)
		body := bodyFor(r)
		_, _ = w.Write(body[:1])
		_, _ = io.WriteString(w, string(body)[1:len(body)/2])
		_, _ = io.Copy(w, bytes.NewReader(body[len(body)/2:]))
	}))})
	return errors.Join(err, engine.Close())
}

func bodyFor(r *http.Request) []byte {
	size, _ := strconv.Atoi(r.URL.Query().Get("size"))
	return append([]byte(r.URL.String()), noise(size)...)
}

// expect requests url once for each outcome, which its X-Cache must show. A
// response that the store found too large is held only to its body.
func (s site) expect(url string, outcomes ...string) error {
	for _, want := range outcomes {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, url, nil)
		s.handler.ServeHTTP(w, r)
		if w.Code != http.StatusOK || !bytes.Equal(w.Body.Bytes(), bodyFor(r)) {
			return fmt.Errorf("GET %.40s: status %d with the body %s", url, w.Code, show(w.Body.Bytes()))
		}
		status := w.Header().Get("Cache-Status")
		refused := w.Body.Len() > 1_000_000 && strings.Contains(status, "store-too-large")
		if got := w.Header().Get("X-Cache"); got != want && !refused {
			return fmt.Errorf("GET %.40s: %s (%s), want %s", url, got, status, want)
		}
	}
	return nil
}

func replaysBodies(s *subject) error {
	return s.withSite(s.store, func(site site) error {
		return errors.Join(site.expect("/a?size=125000", "MISS", "HIT"), site.expect("/a?size=1100000", "MISS", "HIT"))
	})
}

func longURLs(s *subject) error {
	url := "/" + strings.Repeat("x", 3000)
	return s.withSite(s.store, func(site site) error {
		return errors.Join(site.expect(url+"?id=1", "MISS", "HIT"), site.expect(url+"?id=2", "MISS", "HIT"))
	})
}

func invalidates(s *subject) error {
	return s.withSite(s.store, func(reader site) error {
		return s.withSite(s.peer, func(writer site) error {
			return errors.Join(
				writer.InvalidateRoute(s.ctx, "/never/stored"), writer.InvalidateTags(s.ctx, "never stored"),
				reader.expect("/users/1", "MISS", "HIT"), reader.expect("/posts/1", "MISS", "HIT"),
				writer.InvalidateRoute(s.ctx, "/users"), reader.expect("/users/1", "MISS", "HIT"),
				writer.InvalidateTags(s.ctx, "/users/1"), reader.expect("/users/1", "MISS", "HIT"),
				writer.expect("/posts/1", "HIT"))
		})
	})
}

// remote hides a store's optional interfaces, notes what is set in it, and can
// be made to fail.
type remote struct {
	routecache.Store
	fault atomic.Pointer[func(context.Context) error]

	mu      sync.Mutex
	written []routecache.Item
}

func (r *remote) Get(ctx context.Context, keys []string) ([][]byte, error) {
	if fault := r.fault.Load(); fault != nil {
		return nil, (*fault)(ctx)
	}
	return r.Store.Get(ctx, keys)
}

func (r *remote) Set(ctx context.Context, items []routecache.Item) error {
	r.mu.Lock()
	for _, item := range items {
		r.written = append(r.written, routecache.Item{Key: item.Key})
	}
	r.mu.Unlock()
	return r.Store.Set(ctx, items)
}

func entriesExpire(s *subject) error {
	const urls = 100
	store := &remote{Store: s.store}
	err := s.withSite(store, func(site site) error {
		for i := range urls {
			if err := site.expect("/urls/"+strconv.Itoa(i), "MISS"); err != nil {
				return err
			}
		}
		return nil
	}, routecache.TTL(100*time.Millisecond))
	if err == nil && len(store.written) < urls {
		err = fmt.Errorf("%d URLs made only %d writes", urls, len(store.written))
	}
	return errors.Join(err, eventually(func() error { return s.holds(store.written...) }))
}

func survivesOutage(s *subject) error {
	store := &remote{Store: s.store}
	dies := func(context.Context) error { return io.ErrUnexpectedEOF }
	hangs := func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }
	return s.withSite(store, func(site site) error {
		healthy := func() error { return site.expect("/a?b", "HIT") }
		for _, fault := range []func(context.Context) error{dies, hangs} {
			if err := eventually(healthy); err != nil {
				return err
			}
			store.fault.Store(&fault)
			if err := site.expect("/a?b", "RETRY", "RETRY"); err != nil {
				return err
			}
			store.fault.Store(nil)
		}
		return eventually(healthy)
	}, routecache.StoreTimeout(200*time.Millisecond))
}
