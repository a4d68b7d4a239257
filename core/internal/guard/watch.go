package guard

import (
	"runtime"
	"sync"
	"time"
)

// watch times the calls that one worker makes. They share a timer, which is seldom set.
type watch struct {
	g *Guard

	mu      sync.Mutex
	timer   *time.Timer
	armed   bool
	current *call
}

func (w *watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
	}
}

// follow starts the time of c, or with nil says that the last call has returned.
func (w *watch) follow(c *call) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.current = c; c == nil {
		return
	}
	if c.start = time.Now(); w.armed {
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
	g, c := w.g, w.halfSpent()
	if c != nil && g.overdue(c) && c.settled.CompareAndSwap(false, true) {
		g.abandoned.Add(1)
		g.settle(c, ErrTimeout)
	}
}

// halfSpent returns the running call if half its time has gone, or sets the timer for then.
func (w *watch) halfSpent() *call {
	w.mu.Lock()
	defer w.mu.Unlock()
	if c := w.current; c != nil {
		if left := w.g.Timeout/2 - time.Since(c.start); left > 0 {
			w.timer.Reset(left)
			return nil
		}
	}
	w.armed = false
	return w.current
}

// overdue watches the second half of a call's time, and tells a slow store from a
// process too busy to read its answer. In a burst of many thousand requests, each
// exchange with the store waits behind all of them, and giving up then would stampede
// the database when it matters most. So time in which the scheduler was not prompt does
// not count, until the call has also had turns enough to connect and be answered. And a
// stall longer than the timeout makes all calls patient for a while, since a burst that
// large slows the store too.
func (g *Guard) overdue(c *call) bool {
	const prompt, turns = 5 * time.Millisecond, 16
	left, due, tick := g.Timeout-g.Timeout/2, c.start.Add(g.Timeout/2), max(g.Timeout/50, time.Millisecond)
	for step, lateTurns, stalls := time.Duration(0), 0, 0; !c.settled.Load(); {
		now := time.Now()
		if late := now.Sub(due); late <= prompt {
			left -= step + late
		} else if lateTurns++; late > g.Timeout {
			stalls++
			g.stalled.Store(&now)
		}
		spent := left <= 0 || lateTurns > turns && now.Sub(c.start) > patience*g.Timeout
		if last := g.stalled.Load(); spent && (last == nil || stalls > turns || now.Sub(*last) > patience*g.Timeout) {
			return true
		}
		if step = tick; left > 0 {
			step = min(left, tick)
		}
		due = now.Add(step)
		select {
		case <-time.After(step):
		case <-c.ctx.Done():
		}
		runtime.Gosched()
	}
	return false
}
