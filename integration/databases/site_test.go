package databases_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

var background = context.Background()

// site is one engine that follows one database, and a second way in that tells the truth.
type site struct {
	target
	t      testing.TB
	dsn    string
	store  string // sets its keys on Redis apart
	engine *routecache.Engine
	db     pool
	bare   pool
}

func newEngine(t testing.TB, store routecache.Store, opts ...routecache.EngineOption) *routecache.Engine {
	engine, err := routecache.New(store, append(opts, routecache.TTL(time.Hour))...)
	must(t, err)
	t.Cleanup(func() { engine.Close() })
	return engine
}

func newSite(t testing.TB, tg target, setUp ...string) *site {
	s := &site{target: tg, t: t, dsn: tg.newDatabase(t), store: fmt.Sprint("site", serial.Add(1), ":")}
	s.bare = tg.openBare(t, s.dsn)
	for _, text := range setUp {
		if err := s.bare.exec(background, text); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
	}
	return s.node(newEngine(t, memorystore.New()))
}

// node returns the same database as another engine follows it.
func (s *site) node(engine *routecache.Engine) *site {
	other := *s
	other.engine, other.db = engine, s.open(s.t, engine, s.dsn)
	return &other
}

// statement is a text with its arguments.
type statement struct {
	text string
	args []any
}

func q(text string, args ...any) statement { return statement{text, args} }

func (st statement) String() string { return fmt.Sprintf("%s %#v", st.text, st.args) }

// fetch caches the result of a query, which it runs on c, with the loader's context or with none.
func (s *site) fetch(c client, read statement, withContext bool) (result string, hit bool, err error) {
	hit = true
	result, err = routecache.Fetch(background, s.engine, read.String(), func(ctx context.Context) (string, error) {
		if hit = false; !withContext {
			ctx = background
		}
		return c.query(ctx, read.text, read.args...)
	})
	return result, hit, err
}

// check fails unless the cache answers as the database does, and reports whether it was a hit.
func (s *site) check(read statement) bool {
	s.t.Helper()
	got, hit, err := s.fetch(s.db, read, serial.Add(1)%2 == 0)
	if err != nil {
		s.t.Fatalf("%v: %v", read, err)
	}
	if want := s.truth(read); got != want {
		s.t.Fatalf("%v\nthe cache has    %q\nthe database has %q", read, got, want)
	}
	return hit
}

func (s *site) truth(read statement) string {
	s.t.Helper()
	result, err := s.bare.query(background, read.text, read.args...)
	if err != nil {
		s.t.Fatalf("%v: %v", read, err)
	}
	return result
}

// warm caches the reads, and fails if one cannot be.
func (s *site) warm(reads ...statement) {
	s.t.Helper()
	for _, read := range reads {
		// The first fill is lost if it finds that the catalogue has changed.
		hit := false
		for try := 0; try < 3 && !hit; try++ {
			hit = s.check(read)
		}
		if !hit {
			s.t.Fatalf("%v is never cached", read)
		}
	}
}

func (s *site) exec(c client, text string, args ...any) {
	s.t.Helper()
	if err := c.exec(background, text, args...); err != nil {
		s.t.Fatalf("%s: %v", text, err)
	}
}

// changes fails unless write changes what the read gives, in the database and in the cache.
func (s *site) changes(read statement, write func()) {
	s.t.Helper()
	s.warm(read)
	before := s.truth(read)
	if write(); s.truth(read) == before {
		s.t.Fatalf("the write left %v as it was, so it tests nothing", read)
	}
	s.check(read)
}

// keeps fails unless the reads are still cached after write.
func (s *site) keeps(reads []statement, what string, write func()) {
	s.t.Helper()
	s.warm(reads...)
	write()
	for _, read := range reads {
		if !s.check(read) {
			s.t.Errorf("%v was dropped by %s", read, what)
		}
	}
}
