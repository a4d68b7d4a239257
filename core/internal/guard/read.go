package guard

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

const (
	maxLanes     = 3   // reads in progress
	maxBatchKeys = 512 // a batch this large takes no further caller
)

// batch is one read on behalf of one or more callers. Callers join only before it
// is sent, so each sees the store as it was after the caller asked.
type batch struct {
	g      *Guard
	keys   []string
	index  map[string]int // only for a batch that waits for a lane
	queued time.Time
	done   chan struct{}
	values [][]byte
	err    error
	next   *batch // for the same lane
}

type reads struct {
	idle  chan *batch // workers with nothing to do receive here
	mu    sync.Mutex
	lanes int
	queue []*batch
}

// Read returns the values of keys, which it keeps. Values may be shared with
// other callers.
func (g *Guard) Read(ctx context.Context, keys []string) ([][]byte, error) {
	if g.refusing() {
		return nil, ErrUnavailable
	}
	b, places := g.join(keys)
	select {
	case <-b.done:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if b.err != nil {
		return nil, b.err
	}
	if places == nil {
		return b.values, nil
	}
	values := make([][]byte, len(keys))
	for i, place := range places {
		values[i] = b.values[place]
	}
	return values, nil
}

// join returns the batch that will read keys and, if it is shared, where they are
// in it.
func (g *Guard) join(keys []string) (*batch, []int) {
	r := &g.reads
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lanes < maxLanes {
		r.lanes++
		b := &batch{g: g, keys: keys, done: make(chan struct{})}
		g.dispatch(b)
		return b, nil
	}
	if n := len(r.queue); n == 0 || len(r.queue[n-1].keys) >= maxBatchKeys {
		r.queue = append(r.queue, &batch{
			g: g, keys: make([]string, 0, 64), index: make(map[string]int, 56), queued: time.Now(), done: make(chan struct{}),
		})
	}
	b, places := r.queue[len(r.queue)-1], make([]int, len(keys))
	for i, key := range keys {
		place, known := b.index[key]
		if !known {
			place = len(b.keys)
			b.keys, b.index[key] = append(b.keys, key), place
		}
		places[i] = place
	}
	return b, places
}

func (g *Guard) dispatch(b *batch) {
	select {
	case g.reads.idle <- b:
	default:
		go g.work(b)
	}
}

// work keeps its goroutine between reads, since growing a fresh stack for the
// store's client costs a good part of a round trip on loopback.
func (g *Guard) work(b *batch) {
	w := &watch{g: g}
	defer w.stop()
	for b != nil || g.rest(&b) {
		if w.run(b) {
			b = b.next
		} else {
			b = nil
		}
	}
}

// rest waits for another batch, unless enough workers do so already.
func (g *Guard) rest(b **batch) bool {
	defer g.resting.Add(-1)
	if g.resting.Add(1) > maxLanes {
		return false
	}
	select {
	case *b = <-g.reads.idle:
		return true
	case <-g.tasks.Closing():
		return false
	}
}

func (b *batch) run(ctx context.Context) (err error) {
	if b.values, err = b.g.Get(ctx, b.keys); err == nil && len(b.values) != len(b.keys) {
		err = fmt.Errorf("the store returned %d values for %d keys", len(b.values), len(b.keys))
	}
	return err
}

// settle wakes the callers. After an error they leave values alone, which run may yet write.
func (b *batch) settle(err error) {
	b.err, b.next = err, b.g.advance(errors.Is(err, ErrTimeout))
	close(b.done)
}

// advance takes the next batch off the queue, or frees the lane. After a timeout
// the whole queue fails, so that nobody pays the timeout twice.
func (g *Guard) advance(timedOut bool) *batch {
	r := &g.reads
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.queue) > 0 {
		b := r.queue[0]
		r.queue[0], r.queue = nil, r.queue[1:]
		switch {
		case timedOut, len(r.queue) > 0 && time.Since(b.queued) > patience*g.Timeout:
			b.err = ErrTimeout
		case g.refusing():
			b.err = ErrUnavailable
		default:
			return b
		}
		close(b.done)
	}
	r.lanes--
	return nil
}
