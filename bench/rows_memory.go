package main

import (
	"errors"
	"fmt"
	"math"

	"github.com/chenyahui/gin-cache/persist"

	"github.com/routecache/routecache/bench/hitratio"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func hitRows() (rows []row) {
	for _, r := range routers {
		if r.peer != "" {
			rows = append(rows,
				row{"hit/" + r.name + "/hot", func(s *session) ([]line, error) { return hit(s, r, "memory hit, one URL", 1) }},
				row{"hit/" + r.name + "/many", func(s *session) ([]line, error) { return hit(s, r, "memory hit", s.urls) }})
		}
	}
	return rows
}

func hit(s *session, r router, what string, urls int) ([]line, error) {
	paths, store := productPaths(urls), persist.NewMemoryStore(lifetime)
	s.onEnd(store.Cache.Close)
	t, err := s.compare(s.memoryHits(r, paths), r.peerHits(store, cores(), paths), r.bare().walk("bare", cores(), paths))
	if err != nil {
		return nil, err
	}
	return []line{timeRatio(what, t, 1)}, nil
}

func allocationRows() (rows []row) {
	for _, r := range routers {
		rows = append(rows, row{"allocs/" + r.name, func(s *session) ([]line, error) { return allocations(s, r) }})
	}
	return rows
}

func allocations(s *session, r router) ([]line, error) {
	paths := productPaths(s.urls)
	// A handler that writes would allocate, and so hide as many allocations of the cache.
	t, err := s.compare(s.memoryHits(r, paths), r.with(site{}).walk("empty handler", cores(), paths))
	if err != nil {
		return nil, err
	}
	// Rounding drops what the runtime allocates meanwhile.
	count := func(t timing) float64 { return math.Round(t.allocations.median()*100) / 100 }
	ours, empty := count(t[0]), count(t[1])
	l := line{
		what:    "allocations of a hit",
		ours:    fmt.Sprintf("%g in %s", ours, duration(t[0].ns.median())),
		against: fmt.Sprintf("empty handler %g in %s", empty, duration(t[1].ns.median())),
		result:  fmt.Sprintf("%+.3g", ours-empty),
	}
	return []line{l.judged(fmt.Sprintf("≤ %g added", r.allocations), ours-empty <= r.allocations)}, nil
}

func uncachedRows() (rows []row) {
	for _, r := range routers {
		if r.peer != "" {
			rows = append(rows,
				row{"miss/" + r.name, func(s *session) ([]line, error) { return miss(s, r) }},
				row{"bypass/" + r.name, func(s *session) ([]line, error) { return bypass(s, r) }})
		}
	}
	return rows
}

func miss(s *session, r router) ([]line, error) {
	cached := r.with(site{body: body(bodySize), engine: s.engine(memorystore.New())})
	ours := inProcess("miss", cores(), cached.requests(requestHeader(), neverTwice())).expect(cached.engine, misses)
	if _, err := ours.run(limit{requests: s.turnover}); err != nil {
		return nil, err
	}
	t, err := s.compare(ours, inProcess("bare", cores(), r.bare().requests(requestHeader(), neverTwice())))
	if err != nil {
		return nil, err
	}
	return []line{timeAdded("new URLs into a full store", t, 5000)}, nil
}

func bypass(s *session, r router) ([]line, error) {
	header, paths := requestHeader(), round(productPaths(s.urls))
	header.Set("Authorization", "Bearer bench")
	cached := r.with(site{body: body(bodySize), engine: s.engine(memorystore.New())})
	t, err := s.compare(
		inProcess("bypass", cores(), cached.requests(header, paths)).expect(cached.engine, bypasses),
		inProcess("bare", cores(), r.bare().requests(header, paths)))
	if err != nil {
		return nil, err
	}
	return []line{timeAdded("with Authorization", t, 150)}, nil
}

func bodyRows() []row {
	return []row{
		{"body/64KiB", func(s *session) ([]line, error) { return largeBody(s, 64<<10) }},
		{"body/1MiB", func(s *session) ([]line, error) { return largeBody(s, 1<<20) }},
	}
}

func largeBody(s *session, size int) ([]line, error) {
	paths := productPaths(16)
	large, small := muxRouter.cached(s.engine(memorystore.New()), size), s.memoryHits(muxRouter, paths)
	small.name = "2 KiB hit"
	t, err := s.compare(large.hits("large hit", memoryHits, cores(), paths), small)
	if err != nil {
		return nil, err
	}
	copied, err := copiesBody(large.app.(httpApp), paths[0], paths[1])
	if err != nil {
		return nil, err
	}
	l := versus("ServeMux hit, 16 URLs", duration, t[0], t[1:])
	if l.result = "the stored bytes are written"; copied {
		l.result = "a copy is written"
	}
	return []line{l.judged("no copy", !copied)}, nil
}

// copiesBody looks at the address of what is written for two cached paths. A fresh copy
// would differ between hits of one path, and a pooled one would be the same for both.
func copiesBody(a httpApp, first, second string) (bool, error) {
	var w writer
	get := a.clientOn(&w, requestHeader())
	var at []*byte
	for _, path := range []string{first, second, first, second} {
		if _, size := get(path); size == 0 {
			return false, errors.New("no body was written")
		} else if size != len(w.last) {
			return true, nil
		}
		at = append(at, &w.last[0])
	}
	return at[0] != at[2] || at[1] != at[3] || at[0] == at[1], nil
}

func hitRatio(s *session) ([]line, error) {
	r, err := hitratio.Measure(s.ctx, s.workload)
	if err != nil {
		return nil, err
	}
	l := line{
		what:    "Zipf trace with a scan, run once",
		ours:    fmt.Sprintf("%.1f%%", r.Memory),
		against: fmt.Sprintf("otter %.1f%%, LRU %.1f%%", r.Otter, r.LRU),
		result:  fmt.Sprintf("%+.1f points", r.Memory-r.Otter),
	}
	return []line{l.judged("≥ -3 points", r.Memory-r.Otter >= -3)}, nil
}
