package main

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"sync/atomic"

	"github.com/routecache/routecache/bench/hitratio"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func hitRows() (rows []row) {
	for _, r := range routers {
		add := func(name, what string, size int, header http.Header) {
			rows = append(rows, row{"hit/" + r.name + "/" + name, func(s *session) ([]line, error) {
				if name == "hot" {
					return hit(s, r, what, size, productPaths(1), header)
				}
				return hit(s, r, what, size, s.pathsFor(size), header)
			}})
		}
		add("many", "memory hit", bodySize, requestHeader())
		add("browser", "memory hit, a browser's headers", bodySize, browserHeader())
		if r.inDepth {
			add("hot", "memory hit, one URL", bodySize, requestHeader())
			add("32KiB", "memory hit of 32 KiB", 32<<10, requestHeader())
			rows = append(rows, row{"hit/" + r.name + "/visitors", func(s *session) ([]line, error) { return visitors(s, r) }})
		}
	}
	return append(rows, row{"hit/gin/nested", nestedHit})
}

// nestedHit sets a hit behind a global middleware beside one that has no other in front.
func nestedHit(s *session) ([]line, error) {
	paths, nested := productPaths(s.urls), ginRouter.with(site{body: body(bodySize), engine: s.engine(memorystore.New()), runs: new(atomic.Int64), nested: true})
	t, err := s.compare(nested.hits("nested hit", memoryHits, cores(), paths), s.memoryHits(ginRouter, paths))
	if err != nil {
		return nil, err
	}
	return []line{timeRatio("memory hit under a second middleware", t)}, nil
}

// hit sets a hit beside those of the router's peers, and beside the bare handler.
func hit(s *session, r router, what string, size int, paths []string, header http.Header) ([]line, error) {
	r.header = header
	subjects := []subject{r.cached(s.engine(memorystore.New()), size).hits("memory hit", memoryHits, cores(), paths)}
	peers, err := r.peers(s, "")
	if err != nil {
		return nil, err
	}
	for _, p := range peers {
		subjects = append(subjects, r.peerHits(p, size, cores(), paths))
	}
	t, err := s.compare(append(subjects, r.with(site{body: body(size)}).walk("bare", cores(), paths))...)
	if err != nil {
		return nil, err
	}
	fastestSecond(t[:len(subjects)])
	return []line{timeRatio(what, t)}, nil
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
		What:    "allocations of a hit",
		Ours:    fmt.Sprintf("%g in %s", ours, duration(t[0].ns.median())),
		Against: fmt.Sprintf("empty handler %g in %s", empty, duration(t[1].ns.median())),
		NS:      t[0].ns.median(),
	}.valued(ours-empty, "%+.3g")
	return []line{l}, nil
}

func uncachedRows() (rows []row) {
	for _, r := range routers {
		if r.inDepth {
			rows = append(rows,
				row{"miss/" + r.name, func(s *session) ([]line, error) { return miss(s, r, "new URLs into a full store", requestHeader()) }},
				row{"miss/" + r.name + "/visitor", func(s *session) ([]line, error) {
					return miss(s, r, "the same for a browser with analytics cookies", with(visitorHeader(1), "Cookie", analyticsCookies))
				}},
				row{"bypass/" + r.name, func(s *session) ([]line, error) {
					return bypass(s, r, "with Authorization", with(requestHeader(), "Authorization", "Bearer bench"))
				}},
				row{"bypass/" + r.name + "/browser", func(s *session) ([]line, error) {
					return bypass(s, r, "a browser's headers and a session cookie", with(browserHeader(), "Cookie", "session=4f9c2d7e81b3a6f0"))
				}})
		}
	}
	return rows
}

func miss(s *session, r router, what string, header http.Header) ([]line, error) {
	cached := r.with(site{body: body(bodySize), engine: s.engine(memorystore.New())})
	ours := inProcess("miss", cores(), cached.requests(header, neverTwice())).expect(cached.engine, misses)
	if _, err := ours.run(limit{requests: s.turnover}); err != nil {
		return nil, err
	}
	s.limit.time *= 4 // so that a repeat pays for several collections of the full store
	t, err := s.compare(ours, inProcess("bare", cores(), r.bare().requests(header, neverTwice())).briefly(), s.bareGin().briefly())
	if err != nil {
		return nil, err
	}
	return []line{timeAdded(what, t)}, nil
}

func bypass(s *session, r router, what string, header http.Header) ([]line, error) {
	r.header = header
	paths, cached := productPaths(s.urls), r.with(site{body: body(bodySize), engine: s.engine(memorystore.New())})
	t, err := s.compare(cached.walk("bypass", cores(), paths).expect(cached.engine, bypasses), r.bare().walk("bare", cores(), paths), s.bareGin())
	if err != nil {
		return nil, err
	}
	return []line{timeAdded(what, t)}, nil
}

// bareGin is the unit in which added time is given, so that it holds on another machine.
func (s *session) bareGin() subject {
	return ginRouter.bare().walk("bare Gin", cores(), productPaths(s.urls))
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
	if l.Result = "the stored bytes are written"; copied {
		l.Result = "a copy is written"
	}
	return []line{l}, nil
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
		What:    "Zipf trace with a scan, run once",
		Ours:    fmt.Sprintf("%.1f%%", r.Memory),
		Against: fmt.Sprintf("otter %.1f%%, LRU %.1f%%", r.Otter, r.LRU),
	}.valued(r.Memory-r.Otter, "%+.1f points")
	return []line{l}, nil
}
