package guard

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/memo"
)

const (
	maxLanes      = 3       // reads in progress
	maxBatchKeys  = 512     // a batch this large takes no further caller
	maxBatchBytes = 4 << 20 // as far as the sizes of its values are known

	// UnknownSize is the size to assume for a value of which nothing is known. Eight of
	// them fill a batch.
	UnknownSize = maxBatchBytes / 8
)

// batch is one read on behalf of one or more callers. Callers join only before it
// is sent, so each sees the store as it was after the caller asked.
type batch struct {
	g      *Guard
	keys   []string
	bytes  int // expected
	queued time.Time
	done   chan struct{}
	values [][]byte
	err    error
	next   *batch // for the same lane
}

// place is where a key is read.
type place struct {
	batch *batch
	index int
}

type reads struct {
	idle  chan *batch     // workers with nothing to do receive here
	sizes memo.Table[int] // of the large values last read, by key

	mu     sync.Mutex
	lanes  int
	queue  []*batch
	queued map[string]place // the large keys in the queue
	tail   map[string]place // the other keys in its last batch
}

// Read returns the values of keys, which it keeps. Values may be shared with
// other callers, and need not be a snapshot.
func (g *Guard) Read(ctx context.Context, keys []string) ([][]byte, error) {
	return g.ReadSized(ctx, keys, UnknownSize)
}

// ReadSized is Read with the size to assume for a large key that was not read lately.
func (g *Guard) ReadSized(ctx context.Context, keys []string, assumed int) ([][]byte, error) {
	if g.refusing() {
		return nil, ErrUnavailable
	}
	own, places := g.join(keys, assumed)
	if own != nil {
		if err := own.wait(ctx); err != nil {
			return nil, err
		}
		return own.values, nil
	}
	values := make([][]byte, len(keys))
	for i, p := range places {
		if i == 0 || p.batch != places[i-1].batch {
			if err := p.batch.wait(ctx); err != nil {
				return nil, err
			}
		}
		values[i] = p.batch.values[p.index]
	}
	return values, nil
}

func (b *batch) wait(ctx context.Context) error {
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (g *Guard) large(key string) bool { return g.Large != nil && g.Large(key) }

// size is how many bytes key is expected to hold, or zero if it is not large.
func (g *Guard) size(key string, assumed int) int {
	if !g.large(key) {
		return 0
	}
	if size := g.reads.sizes.Get(memo.Hash(key)); size != nil {
		return *size
	}
	return max(assumed, 1)
}

// NoteSize remembers how much key holds. A missing key is skipped, since it may be filled
// at any moment.
func (g *Guard) NoteSize(key string, size int) {
	if size > 0 && g.large(key) && g.size(key, 0) != size {
		g.reads.sizes.Put(memo.Hash(key), size)
	}
}

// join sends keys as a batch of their own if a lane is free and they fit. Otherwise
// it queues them, and returns where each will be read.
func (g *Guard) join(keys []string, assumed int) (*batch, []place) {
	bytes := 0
	for _, key := range keys {
		bytes += g.size(key, assumed)
	}
	r := &g.reads
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lanes < maxLanes && bytes <= maxBatchBytes {
		r.lanes++
		b := &batch{g: g, keys: keys, done: make(chan struct{})}
		g.dispatch(b)
		return b, nil
	}
	if n := len(r.queue); n == 0 || len(r.queue[n-1].keys) >= maxBatchKeys {
		g.startBatch()
	}
	places := make([]place, len(keys))
	for i, key := range keys {
		places[i] = g.enqueue(key, g.size(key, assumed))
	}
	for ; r.lanes < maxLanes && len(r.queue) > 0; r.lanes++ {
		g.dispatch(r.pop())
	}
	return nil, places
}

func (g *Guard) startBatch() *batch {
	r := &g.reads
	b := &batch{g: g, keys: make([]string, 0, 64), queued: time.Now(), done: make(chan struct{})}
	if len(r.queue) == 0 {
		r.queued = map[string]place{}
	}
	r.queue, r.tail = append(r.queue, b), make(map[string]place, 56)
	return b
}

// enqueue reads a large key once however long the queue is.
func (g *Guard) enqueue(key string, size int) place {
	r := &g.reads
	index := r.tail
	if size > 0 {
		index = r.queued
	}
	if p, ok := index[key]; ok {
		return p
	}
	b := r.queue[len(r.queue)-1]
	if size > 0 && b.bytes > 0 && b.bytes+size > maxBatchBytes {
		b = g.startBatch()
	}
	p := place{b, len(b.keys)}
	b.keys, b.bytes, index[key] = append(b.keys, key), b.bytes+size, p
	return p
}

// pop takes the first batch off the queue, after which nobody joins it.
func (r *reads) pop() *batch {
	b := r.queue[0]
	if r.queue[0], r.queue = nil, r.queue[1:]; len(r.queue) == 0 {
		r.queued, r.tail = nil, nil
		return b
	}
	for _, key := range b.keys {
		delete(r.queued, key)
	}
	return b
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
	if b.values, err = b.g.Get(ctx, b.keys); err != nil {
		return err
	}
	if len(b.values) != len(b.keys) {
		return fmt.Errorf("the store returned %d values for %d keys", len(b.values), len(b.keys))
	}
	for i, key := range b.keys {
		b.g.NoteSize(key, len(b.values[i]))
	}
	return nil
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
		b := r.pop()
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
