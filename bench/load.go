package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync/atomic"
)

func productPath(id int) string { return "/products/" + strconv.Itoa(10_000_000+id) }

func productPaths(n int) []string {
	paths := make([]string, n)
	for id := range paths {
		paths[id] = productPath(id)
	}
	return paths
}

// traffic gives goroutine i of n the paths that it asks for.
type traffic func(i, n int) (next func() string)

// round has every goroutine go round all the paths, each from a place of its own.
func round(paths []string) traffic {
	return func(i, n int) func() string {
		at := &new(padded).n
		*at = i * len(paths) / n
		return func() string {
			if *at++; *at >= len(paths) {
				*at = 0
			}
			return paths[*at]
		}
	}
}

// neverTwice makes a new path for every request.
func neverTwice() traffic {
	var goroutines atomic.Int64
	return func(int, int) func() string {
		id := &new(padded).n
		*id = int(goroutines.Add(1)) * 10_000_000_000
		return func() string {
			*id++
			return productPath(*id)
		}
	}
}

// padded gives a goroutine's counter a cache line to itself.
type padded struct {
	n int
	_ [120]byte
}

// served is a site on a router.
type served struct {
	*site
	app
	header http.Header // of its requests
}

func (r router) with(s site) served {
	if r.header == nil {
		r.header = requestHeader()
	}
	return served{&s, r.build(&s), r.header}
}

// requests checks the status and length of every response.
func (s served) requests(header http.Header, paths traffic) worker {
	return func(i, n int) func() error {
		get, next := s.client(header.Clone()), paths(i, n)
		return func() error {
			path := next()
			if status, size := get(path); status != http.StatusOK || size != len(s.body) {
				return fmt.Errorf("GET %s: status %d with %d bytes, want 200 with %d", path, status, size, len(s.body))
			}
			return nil
		}
	}
}

// warm asks for each path once. It shuffles them, so that entries do not lie in memory in
// the order in which they will be read.
func (s served) warm(paths []string) error {
	order := rand.New(rand.NewPCG(1, 0)).Perm(len(paths))
	shuffled := make([]string, len(paths))
	for i, j := range order {
		shuffled[i] = paths[j]
	}
	_, err := drive(1, s.requests(s.header, round(shuffled)), limit{requests: int64(len(paths))})
	return err
}
