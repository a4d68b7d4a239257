package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// streams is the most requests that share one HTTP/2 connection. One connection for
// each would pass the usual limits on open files and ports.
const streams = 500

// burst has n requests for one product waiting inside the nodes, and then lets them all
// go. Latencies count from that moment.
func (f *fleet) burst(ctx context.Context, host string, n int) (t *tally, connections int, err error) {
	perNode := (n + len(f.nodes) - 1) / len(f.nodes)
	clients := make([]*http.Client, (perNode+streams-1)/streams*len(f.nodes))
	for i := range clients {
		transport := &http.Transport{Protocols: new(http.Protocols)}
		transport.Protocols.SetUnencryptedHTTP2(true)
		defer transport.CloseIdleConnections()
		clients[i] = &http.Client{Transport: transport}
		// A first request opens the connection and learns how many streams it may carry.
		if _, err := f.send(ctx, clients[i], i, request{method: http.MethodPost, path: "/held"}); err != nil {
			return nil, 0, err
		}
	}

	t = new(tally)
	t.queries, err = f.queriesDuring(ctx, func() error {
		var wg sync.WaitGroup
		defer wg.Wait()
		ctx, cancel := context.WithTimeout(ctx, 3*patience)
		defer cancel()
		var released atomic.Pointer[time.Time]
		early := make(chan error, 1)
		r := readProduct(host, 1)
		r.held = true
		for i := range n {
			wg.Go(func() {
				res, err := f.send(ctx, clients[i%len(clients)], i, r)
				if err == nil && !strings.HasPrefix(res.body, `{"id":1,`) {
					err = fmt.Errorf("wrong body %q", res.body)
				}
				if at := released.Load(); at != nil {
					t.add(r, res, err, time.Since(*at))
					return
				}
				select {
				case early <- errors.Join(errors.New("a request ended before the barrier opened"), err):
				default:
				}
			})
		}
		for held := int64(0); held < int64(n); {
			select {
			case err := <-early:
				return err
			case <-time.After(20 * time.Millisecond):
			}
			if held, err = f.control(ctx, "held"); err != nil {
				return err
			}
		}
		released.Store(new(time.Now()))
		if _, err := f.control(ctx, "release"); err != nil {
			return err
		}
		wg.Wait()
		return nil
	})
	if err != nil {
		return nil, 0, err
	}
	// The burst's garbage is no part of the next measurement.
	debug.FreeOSMemory()
	_, err = f.control(ctx, "collect")
	return t, len(clients), err
}
