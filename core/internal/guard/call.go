package guard

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/task"
)

// call is one use of the store. A worker makes it, so that its callers can leave a client
// that ignores its context.
type call struct {
	queue *queue
	do    func(context.Context, *call) error

	// A read has keys and values, and a batch has steps and results. Callers add to them only
	// while the call waits, so each sees the store as it was after it asked.
	keys    []string
	values  [][]byte
	steps   []batch.Step
	results []batch.Result
	bytes   int // that it is expected to carry

	// ctx is the store's context. Its end also tells the callers that err is set.
	ctx    context.Context
	cancel context.CancelFunc
	err    error

	queued, start time.Time
	settled       atomic.Bool // the worker or its watch has taken it upon itself to end the call
}

// end wakes the callers. After an error they leave the values and results alone, which the worker
// may yet write.
func (c *call) end(err error) {
	c.err = err
	c.cancel()
}

// wait returns when the call or ctx has ended.
func (c *call) wait(ctx context.Context) error {
	select {
	case <-c.ctx.Done():
		return c.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// queue has the calls of one kind that wait for one of its lanes. push, open and pop need its lock.
type queue struct {
	sync.Mutex
	freeLanes int
	waiting   []*call
	places    map[string]place // of the keys that waiting calls are to read
}

func (q *queue) push(do func(context.Context, *call) error) *call {
	c := &call{queue: q, do: do, queued: time.Now()}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	q.waiting = append(q.waiting, c)
	return c
}

// open returns the call that a further caller is to join: the last one, unless that is full.
func (q *queue) open(do func(context.Context, *call) error, full func(*call) bool) *call {
	if n := len(q.waiting); n > 0 && !full(q.waiting[n-1]) {
		return q.waiting[n-1]
	}
	return q.push(do)
}

// pop takes the first call off the queue, after which nobody joins it.
func (q *queue) pop() *call {
	c := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	for _, key := range c.keys {
		delete(q.places, key)
	}
	return c
}

// dispatch gives the free lanes to waiting calls. The queue's lock is held.
func (g *Guard) dispatch(q *queue) {
	for ; q.freeLanes > 0 && len(q.waiting) > 0; q.freeLanes-- {
		c := q.pop()
		select {
		case g.idle <- c:
		default:
			go g.work(c)
		}
	}
}

// work makes c, and then the calls that wait for its lane.
func (g *Guard) work(c *call) {
	for waited := false; c != nil; {
		c.start = time.Now()
		current := c
		watch := time.AfterFunc(g.Timeout/2, func() { g.watch(current) })
		err := safely(func() error { return c.do(c.ctx, c) })
		if watch.Stop(); !c.settled.CompareAndSwap(false, true) {
			g.abandoned.Add(-1)
			return
		}
		c = g.settle(c, err, waited)
		if waited = c != nil; !waited {
			c = g.rest()
		}
	}
}

// rest keeps a few workers for later calls, since growing a fresh stack for the store's client
// costs a good part of a round trip on loopback. It returns nil to the others.
func (g *Guard) rest() *call {
	defer g.resting.Add(-1)
	if g.resting.Add(1) > readLanes {
		return nil
	}
	select {
	case c := <-g.idle:
		return c
	case <-g.tasks.Context().Done():
		return nil
	}
}

// settle ends c, and returns the call that is next in its lane, if there is one.
func (g *Guard) settle(c *call, err error, waited bool) *call {
	if g.count(c, err); err == nil && waited {
		// The node is busy. Goroutines that run now share a round trip, where the first of them
		// would have taken a free lane for itself.
		c.end(nil)
		c.queue.yieldIfEmpty()
	} else {
		defer c.end(err) // a caller's next call must not fail with the queue
	}
	return g.advance(c.queue, errors.Is(err, ErrTimeout))
}

func (q *queue) yieldIfEmpty() {
	q.Lock()
	empty := len(q.waiting) == 0
	if q.Unlock(); empty {
		runtime.Gosched()
	}
}

// advance takes the next call off the queue, or frees the lane. After a timeout
// the whole queue fails, so that nobody pays the timeout twice.
func (g *Guard) advance(q *queue, timedOut bool) *call {
	q.Lock()
	defer q.Unlock()
	for len(q.waiting) > 0 {
		switch c := q.pop(); {
		case timedOut, len(q.waiting) > 0 && time.Since(c.queued) > patience*g.Timeout:
			c.end(ErrTimeout)
		case g.refusing():
			c.end(ErrUnavailable)
		default:
			return c
		}
	}
	q.freeLanes++
	return nil
}

func safely(call func() error) (err error) {
	defer task.Catch(&err, "the store panicked")
	return call()
}
