package main

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	memorystore "github.com/routecache/routecache/stores/memory"
)

// visitorCount shares no factor with the number of URLs, so that each visitor asks for all of them.
const visitorCount = 61

// A miss searches its response for the values of these, since they are not in its key.
const analyticsCookies = "_ga=GA1.1.1234567890.1700000000; _ga_ABCDEF1234=GS1.1.1700000000.5.1.1700000300.0.0.0; _fbp=fb.1.1700000000000.987654321"

// Evidence has the handler run for a share of the visitors.
var provenHits = outcome{"memory hits", memoryHits.count, 0.99}

// visitorHeader is that of one of many browsers behind a load balancer.
func visitorHeader(n int) http.Header {
	h := browserHeader()
	h.Set("X-Forwarded-For", fmt.Sprintf("81.2.%d.%d", n, 7*n%256))
	h.Set("X-Request-Id", fmt.Sprintf("%032x", uint64(n+1)*0x9e3779b97f4a7c15))
	h.Set("Referer", "https://"+host+productPath(n))
	for _, name := range []string{"User-Agent", "Sec-Ch-Ua"} {
		h.Set(name, strings.ReplaceAll(h.Get(name), "140", strconv.Itoa(130+n%12)))
	}
	return h
}

// visits has each request come from another visitor than the last.
func (s served) visits(name string, paths []string) subject {
	return inProcess(name, cores(), func(i, n int) func() error {
		next, at := round(paths)(i, n), &new(padded).n
		visitors := make([]func() error, visitorCount)
		for v := range visitors {
			visitors[v] = s.requests(visitorHeader(v), func(int, int) func() string { return next })(i, n)
		}
		return func() error {
			*at++
			return visitors[*at%visitorCount]()
		}
	})
}

// visitors sets hits that rest on evidence beside those of the router's peers.
func visitors(s *session, r router) ([]line, error) {
	paths, cached := productPaths(s.urls), r.cached(s.engine(memorystore.New()), bodySize)
	subjects := []subject{cached.visits("memory hit", paths)}
	peers, err := r.peers(s, "")
	if err != nil {
		return nil, err
	}
	for _, p := range peers {
		subjects = append(subjects, r.with(site{body: cached.body, peer: p}).visits(p.name, paths))
	}
	for _, sub := range subjects {
		if _, err := sub.run(limit{requests: int64(8 * visitorCount * len(paths))}); err != nil {
			return nil, err
		}
	}
	subjects[0] = subjects[0].expect(cached.engine, provenHits)
	t, err := s.compare(subjects...)
	if err != nil {
		return nil, err
	}
	return []line{timeRatio("memory hit, many browsers behind a proxy", fastestSecond(t))}, nil
}
