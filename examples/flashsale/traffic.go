package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/routecache/routecache/examples/internal/catalog"
)

const (
	skew         = 1.1 // the exponent of the Zipf distribution of products
	listingShare = 0.1 // of reads
	hotProducts  = 100
	shortLife    = time.Second
)

func readProduct(host string, id int) request {
	return request{method: http.MethodGet, host: host, path: fmt.Sprint("/products/", id)}
}

func writePrice(host string, id, price int) request {
	r := readProduct(host, id)
	r.method, r.body = http.MethodPut, fmt.Sprintf(`{"price": %d}`, price)
	return r
}

// popular returns a seeded source of ids from 1 to n.
func popular(n int) func() int {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), skew, 1, uint64(n-1))
	return func() int { return 1 + int(zipf.Uint64()) }
}

// skewed returns the same series of requests on every call. Writes favour the same
// products as reads, so they drop the hottest entries.
func skewed(host string, writes float64) func() request {
	random, nextID := rand.New(rand.NewPCG(2, 2)), popular(catalog.Size)
	return func() request {
		switch id := nextID(); {
		case random.Float64() < writes:
			return writePrice(host, id, 100+random.IntN(10_000))
		case random.Float64() < listingShare:
			return request{method: http.MethodGet, host: host, path: "/categories/" + catalog.Categories[(id-1)%len(catalog.Categories)]}
		default:
			return readProduct(host, id)
		}
	}
}

// pace sends n requests at rate a second, to each node in turn, whether or not earlier
// ones have been answered. Once stop is closed it sends no more.
func (f *fleet) pace(ctx context.Context, stop <-chan struct{}, t *tally, rate, n int, next func() request) {
	var wg sync.WaitGroup
	defer wg.Wait()
	start := time.Now()
	for i := range n {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(rate))))
		select {
		case <-stop:
			return
		default:
		}
		r, sent := next(), time.Now()
		wg.Go(func() {
			res, err := f.send(ctx, f.client, i, r)
			t.add(r, res, err, time.Since(sent))
		})
	}
}

// steady adds a run of paced traffic to t.
func (f *fleet) steady(ctx context.Context, t *tally, rate int, d time.Duration, next func() request) error {
	queries, err := f.queriesDuring(ctx, func() error {
		f.pace(ctx, ctx.Done(), t, rate, int(d.Seconds()*float64(rate)), next)
		return nil
	})
	t.queries += queries
	return err
}

// warm does what the shop does at start, on all nodes at once, and counts the queries.
func (f *fleet) warm(ctx context.Context) (int64, error) {
	return f.queriesDuring(ctx, func() error {
		_, err := f.control(ctx, "warm")
		return err
	})
}

// changePrices times, under read traffic, how long it takes from sending a new price to
// one node until every node has answered with it.
func (f *fleet) changePrices(ctx context.Context, host string, s settings) (took latencies, err error) {
	var readers sync.WaitGroup
	stop, background := make(chan struct{}), new(tally)
	readers.Go(func() { f.pace(ctx, stop, background, s.rate, s.rate*int(time.Hour.Seconds()), skewed(host, 0)) })
	defer func() {
		close(stop)
		readers.Wait()
		err = errors.Join(err, background.firstError)
	}()

	for i := range s.changes {
		id, price := 1+i%10, 100_000+i
		if host == uncachedHost {
			price += s.changes // not the price that the other run left
		}
		// Every node is to hold the old price.
		if err := f.everyNodeShows(ctx, readProduct(host, id), ""); err != nil {
			return nil, err
		}
		start := time.Now()
		if _, err := f.send(ctx, f.client, i, writePrice(host, id, price)); err != nil {
			return nil, err
		}
		if err := f.everyNodeShows(ctx, readProduct(host, id), fmt.Sprintf(`"price":%d}`, price)); err != nil {
			return nil, err
		}
		took = append(took, time.Since(start))
		time.Sleep(5 * time.Millisecond)
	}
	return took, nil
}

// everyNodeShows asks each node until its answer has text.
func (f *fleet) everyNodeShows(ctx context.Context, r request, text string) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	return f.each(func(i int) error {
		for {
			res, err := f.send(ctx, f.client, i, r)
			if err != nil {
				return fmt.Errorf("waiting for %q on node %d: %w", text, i+1, err)
			}
			if strings.Contains(res.body, text) {
				return nil
			}
			time.Sleep(200 * time.Microsecond)
		}
	})
}

// expire sends the same traffic for the hot products to the shop whose entries last and
// to the one whose entries expire. They take turns, so that the machine's moods fall on
// both alike, and each of the second's turns begins with every entry expired.
func (f *fleet) expire(ctx context.Context, s settings) (lasting, expiring *tally, err error) {
	hosts, tallies := [...]string{cachedHost, expiringHost}, [...]*tally{{}, {}}
	var nextID [2]func() int
	for i, host := range hosts {
		nextID[i] = popular(hotProducts)
		for id := range hotProducts {
			if err := f.everyNodeShows(ctx, readProduct(host, id+1), ""); err != nil {
				return nil, nil, err
			}
		}
	}
	for range max(s.duration/(2*shortLife), 1) {
		for i, host := range hosts {
			if err := f.steady(ctx, tallies[i], s.rate, shortLife, func() request { return readProduct(host, nextID[i]()) }); err != nil {
				return nil, nil, err
			}
		}
	}
	return tallies[0], tallies[1], nil
}

// restart replaces every node, warms as the shop does, and asks once for each product.
func (f *fleet) restart(ctx context.Context) (t *tally, warming int64, err error) {
	if err := f.stop(); err != nil {
		return nil, 0, err
	}
	if _, err := f.start(); err != nil {
		return nil, 0, err
	}
	if warming, err = f.warm(ctx); err != nil {
		return nil, 0, err
	}
	t, id := new(tally), 0
	return t, warming, f.steady(ctx, t, catalog.Size, time.Second, func() request {
		id++
		return readProduct(cachedHost, id)
	})
}
