package adaptertest

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// remote hides that a store is in memory, so that engines treat it as a shared one.
type remote struct{ routecache.Store }

// cramped is a store that keeps losing entries and epochs.
func cramped() routecache.Store { return memorystore.New(memorystore.MaxBytes(24 << 10)) }

var promiseChecks = []check{
	{"NeverOld/OneNode", func(s *subject) { neverOld(s, 1, s.engine()) }},
	{"NeverOld/EpochsEvicted", func(s *subject) {
		s.ownStore()
		neverOld(s, 2, s.engineOn(cramped()))
	}},
	{"NeverOld/TwoNodesWithEpochsEvicted", func(s *subject) {
		s.ownStore()
		store, prefix := remote{cramped()}, routecache.KeyPrefix("both:")
		neverOld(s, 3, s.engineOn(store, prefix), s.engineOn(store, prefix))
	}},
}

// ownStore skips, unless on the default store, a check that brings its own.
func (s *subject) ownStore() {
	s.Helper()
	if s.cfg.store != nil {
		s.Skip("this check has a store of its own, and runs without the Store option")
	}
}

// record is a row in a database, and what its readers may count on.
type record struct {
	version atomic.Int64
	writing sync.Mutex
	floor   atomic.Int64 // the version whose invalidation has returned
}

// shop is several nodes in front of one database.
type shop struct {
	*subject
	nodes    []*site
	records  [4]record
	outcomes sync.Map
}

// neverOld has readers check that no version is older than the last one invalidated.
// The seed settles what each worker does, though not how they interleave.
func neverOld(s *subject, seed uint64, engines ...*routecache.Engine) {
	const readers, writers, reads = 4, 2, 80
	sh := &shop{subject: s}
	for _, engine := range engines {
		a := &site{subject: s, engine: engine}
		sh.nodes = append(sh.nodes, a.start(Group{
			Use: []Layer{cache(routecache.TTL(time.Millisecond), routecache.StaleWhileRevalidate(time.Hour), routecache.Tags("option:{id}"))},
			Routes: []Route{
				a.route("GET", "/items/{id}", sh.show), a.route("PUT", "/items/{id}", say),
				a.route("POST", "/import", say, invalidate("/items/:id")),
			},
		}))
	}
	var running sync.WaitGroup
	turns, deadline := make(chan struct{}, writers), time.Now().Add(patience)
	for worker := range uint64(writers) {
		running.Go(func() {
			rng := rand.New(rand.NewPCG(seed, worker))
			for range turns {
				sh.write(rng)
			}
		})
	}
	var reading sync.WaitGroup
	for worker := range uint64(readers) {
		reading.Go(func() {
			rng := rand.New(rand.NewPCG(seed, writers+worker))
			for i := 0; (i < reads || !sh.varied()) && !s.Failed() && time.Now().Before(deadline); i++ {
				if sh.read(rng); rng.IntN(4) == 0 {
					turns <- struct{}{}
				}
			}
		})
	}
	reading.Wait()
	close(turns)
	running.Wait()
	if !s.Failed() && !sh.varied() {
		s.Error("the readers did not get each of HIT, MISS and STALE")
	}
}

func (sh *shop) varied() bool {
	for _, outcome := range []string{hit, miss, stale} {
		if _, seen := sh.outcomes.Load(outcome); !seen {
			return false
		}
	}
	return true
}

// show reads first and answers later, which leaves room for a write in between. Half of
// the items stay fresh, and the others are always being refreshed.
func (sh *shop) show(c Context, run int) error {
	id, err := strconv.Atoi(c.Param("id"))
	if err != nil {
		return err
	}
	version := sh.records[id].version.Load()
	time.Sleep(time.Duration(run%4) * time.Millisecond)
	if c.SetHeader("Cache-Tag", "handler:"+c.Param("id")); id%2 == 0 {
		c.SetHeader("Cache-Control", "s-maxage=3600")
	}
	return write(c, strconv.FormatInt(version, 10))
}

func (sh *shop) pick(rng *rand.Rand) (a *site, id string, rec *record) {
	n := rng.IntN(len(sh.records))
	return sh.nodes[rng.IntN(len(sh.nodes))], strconv.Itoa(n), &sh.records[n]
}

func (sh *shop) read(rng *rand.Rand) {
	a, id, rec := sh.pick(rng)
	floor := rec.floor.Load()
	r := a.try(a.request(sh.ctx, "GET", "/items/"+id, ""))
	if version, err := strconv.ParseInt(r.body, 10, 64); err != nil || version < floor {
		sh.Errorf("%s: got %d %q (%s, %v) after version %d was invalidated", r.what, r.status, r.body, r.cacheStatus(), r.err, floor)
	}
	sh.outcomes.Store(r.outcome(), nil)
}

func (sh *shop) write(rng *rand.Rand) {
	a, id, rec := sh.pick(rng)
	send := func(method, target string) error {
		if r := a.try(a.request(sh.ctx, method, target, "")); r.err != nil || r.status != http.StatusOK {
			return fmt.Errorf("%s: status %d, error %w", r.what, r.status, r.err)
		}
		return nil
	}
	ways := []func() error{
		func() error { return send("PUT", "/items/"+id) },
		func() error { return send("POST", "/import") },
		func() error { return a.engine.InvalidateRoute(sh.ctx, "/items/"+id) },
		func() error { return a.engine.InvalidateTags(sh.ctx, "option:"+id) },
		func() error { return a.engine.InvalidateTags(sh.ctx, "handler:"+id) },
	}
	rec.writing.Lock()
	defer rec.writing.Unlock()
	version := rec.version.Add(1)
	if err := ways[rng.IntN(len(ways))](); err != nil {
		sh.Error(err)
		return
	}
	rec.floor.Store(version)
	if rng.IntN(4) > 0 {
		return
	}
	unused := make([]string, 32) // their epochs push others out of a small store
	for i := range unused {
		unused[i] = strconv.FormatUint(rng.Uint64(), 36)
	}
	if err := a.engine.InvalidateTags(sh.ctx, unused...); err != nil {
		sh.Error(err)
	}
}
