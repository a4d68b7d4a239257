package follow

import (
	"context"
	"math/bits"
	"sync"
	"time"
)

const (
	// A write of unknown outcome is invalidated again after 1, 2, 4 and so on ticks.
	doubtTick = 125 * time.Millisecond
	// doubtTicks makes that go on for about a minute.
	doubtTicks = 512
)

// doubts holds the writes whose client gave up on them. The server may go on with such a write,
// and commit it after it was invalidated.
type doubts struct {
	mu sync.Mutex
	// byTick holds the writes that were given up during each of the last doubtTicks ticks.
	byTick map[uint]*writeSet
	tick   uint
}

func (t *Tracker) doubt(w writeSet) {
	d := &t.doubts
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.byTick == nil {
		d.byTick = map[uint]*writeSet{}
		time.AfterFunc(doubtTick, t.repeatDoubts)
	}
	if d.byTick[d.tick] == nil {
		d.byTick[d.tick] = &writeSet{}
	}
	d.byTick[d.tick].add(w)
}

func (t *Tracker) repeatDoubts() {
	var due writeSet
	d := &t.doubts
	d.mu.Lock()
	d.tick++
	for tick, w := range d.byTick {
		if bits.OnesCount(d.tick-tick) == 1 {
			due.add(*w)
		}
	}
	if delete(d.byTick, d.tick-doubtTicks); len(d.byTick) == 0 {
		d.byTick = nil
	} else {
		time.AfterFunc(doubtTick, t.repeatDoubts)
	}
	d.mu.Unlock()
	if !due.empty() {
		t.publish(context.Background(), due)
	}
}
