package guard

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// call is one use of the store.
type call interface {
	run(ctx context.Context) error
	// settle is called once: with run's result, or on another goroutine if that is overdue.
	settle(err error)
}

// watch times the calls that one goroutine makes. They share a timer, which is seldom set.
type watch struct {
	g *Guard

	mu      sync.Mutex
	timer   *time.Timer
	armed   bool
	current *attempt
}

type attempt struct {
	call    call
	start   time.Time
	ctx     context.Context
	cancel  context.CancelFunc
	settled atomic.Bool
}

func (w *watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
	}
}

// run makes a call on this goroutine, and reports whether it was in time.
func (w *watch) run(c call) bool {
	g, a := w.g, &attempt{call: c, start: time.Now()}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	defer a.cancel()
	w.follow(a)
	err := safely(a.ctx, c.run)
	if w.follow(nil); !a.settled.CompareAndSwap(false, true) {
		g.abandoned.Add(-1)
		return false
	}
	g.record(c, err, time.Since(a.start))
	c.settle(err)
	return true
}

func (w *watch) follow(a *attempt) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.current = a; a == nil || w.armed {
		return
	}
	if w.armed = true; w.timer == nil {
		w.timer = time.AfterFunc(w.g.Timeout/2, w.check)
	} else {
		w.timer.Reset(w.g.Timeout / 2)
	}
}

// check runs when the timer fires, which may have been set for an earlier call.
func (w *watch) check() {
	g, a := w.g, w.halfSpent()
	if a != nil && g.overdue(a) && a.settled.CompareAndSwap(false, true) {
		g.abandoned.Add(1)
		a.cancel()
		g.record(a.call, ErrTimeout, time.Since(a.start))
		a.call.settle(ErrTimeout)
	}
}

// halfSpent returns the running call if half its time has gone, or sets the timer for then.
func (w *watch) halfSpent() *attempt {
	w.mu.Lock()
	defer w.mu.Unlock()
	if a := w.current; a != nil {
		if left := w.g.Timeout/2 - time.Since(a.start); left > 0 {
			w.timer.Reset(left)
			return nil
		}
	}
	w.armed = false
	return w.current
}

func safely(ctx context.Context, call func(context.Context) error) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("the store panicked: %v", v)
		}
	}()
	return call(ctx)
}

// overdue watches the second half of a call's time, and tells a slow store from a
// process too busy to read its answer. In a burst of many thousand requests, each
// exchange with the store waits behind all of them, and giving up then would stampede
// the database when it matters most. So time in which the scheduler was not prompt does
// not count, until the call has also had turns enough to connect and be answered. And a
// stall longer than the timeout makes all calls patient for a while, since a burst that
// large slows the store too.
func (g *Guard) overdue(a *attempt) bool {
	const prompt, turns = 5 * time.Millisecond, 16
	left, due, tick := g.Timeout-g.Timeout/2, a.start.Add(g.Timeout/2), max(g.Timeout/50, time.Millisecond)
	for step, lateTurns, stalls := time.Duration(0), 0, 0; !a.settled.Load(); {
		now := time.Now()
		if late := now.Sub(due); late <= prompt {
			left -= step + late
		} else if lateTurns++; late > g.Timeout {
			stalls++
			g.stalled.Store(&now)
		}
		spent := left <= 0 || lateTurns > turns && now.Sub(a.start) > patience*g.Timeout
		if last := g.stalled.Load(); spent && (last == nil || stalls > turns || now.Sub(*last) > patience*g.Timeout) {
			return true
		}
		if step = tick; left > 0 {
			step = min(left, tick)
		}
		due = now.Add(step)
		select {
		case <-time.After(step):
		case <-a.ctx.Done():
		}
		runtime.Gosched()
	}
	return false
}
