package adaptertest

import (
	"crypto/rand"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"testing"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

type subject struct {
	testing.TB
	t       *testing.T
	adapter Adapter
	cfg     config
}

func newSubject(tb testing.TB, t *testing.T, adapter Adapter, cfg config) *subject {
	return &subject{tb, t, adapter, cfg}
}

func (s *subject) serve(root Group) string {
	var store routecache.Store = memorystore.New()
	if s.cfg.store != nil {
		store = s.cfg.store(s.t)
	}
	engine, err := routecache.New(store, routecache.KeyPrefix(rand.Text()), routecache.Logger(slog.New(slog.DiscardHandler)))
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = engine.Close() })
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(s.adapter.Serve(App{Engine: engine, Root: root}, l))
	return "http://" + l.Addr().String()
}

var replayChecks = []check{{"Replay/MissThenHit", func(s *subject) {
	url := s.serve(Group{Use: []Layer{{Kind: Cache}}, Routes: []Route{{Method: "GET", Pattern: "/a/{id}", Handler: func(c Context) error {
		_, err := c.WriteString(c.Param("id"))
		return err
	}}}})
	defer http.DefaultClient.CloseIdleConnections()
	for _, want := range []string{"MISS", "HIT"} {
		res, err := http.Get(url + "/a/7")
		if err != nil {
			s.Fatal(err)
		}
		body, _ := io.ReadAll(res.Body)
		_ = res.Body.Close()
		if got := res.Header["X-Cache"]; string(body) != "7" || !slices.Equal(got, []string{want}) {
			s.Fatalf("got %q %q, want %s", got, body, want)
		}
	}
}}}
