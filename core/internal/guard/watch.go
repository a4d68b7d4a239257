package guard

import (
	"runtime"
	"time"

	"github.com/routecache/routecache/core/internal/task"
)

// watch ends c once it is overdue. It is called when half of c's time has gone.
func (g *Guard) watch(c *call) {
	if g.overdue(c) && c.settled.CompareAndSwap(false, true) {
		g.abandoned.Add(1)
		g.settle(c, ErrTimeout, false)
	}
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
		task.Await(c.ctx, nil, step)
		runtime.Gosched()
	}
	return false
}
