package cluster

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

const (
	renewInterval = 400 * time.Millisecond
	mustFinishFor = time.Minute
)

// Notice is what the other nodes are told of a run. Without any, those that wait take what
// the holder has offered, or else try for the lease.
type Notice struct {
	// RunAlone has each waiting node run without the lease, since it would gain nothing by waiting.
	RunAlone bool
	// Discarded says that the next run is not to be cancelled.
	Discarded bool
	// Backoff is for how long no refresh is to start.
	Backoff time.Duration
}

// renewal writes a value that the lease has not had before.
func (l *Lease) renewal(marked bool) batch.Step {
	value := binary.BigEndian.AppendUint64(append(make([]byte, 0, noteAt+len(l.note)), held), l.owner)
	value = append(append(binary.BigEndian.AppendUint64(value, l.renewals), 0), l.note...)
	if l.renewals++; marked {
		value[markAt] = waitersMark
	}
	return set(l.key, value, leaseLife)
}

// hold has a goroutine renew a lease that was won, and in the end release it.
func (l *Lease) hold() {
	n := l.node
	ended, cancel := context.WithCancel(context.Background())
	l.notice, l.ended, l.mu = make(chan Notice, 1), ended, task.NewLock()
	end := func() {
		n.held.CompareAndDelete(l.key, l)
		cancel()
	}
	if n.held.Store(l.key, l); !n.Tasks.Go(func() { defer end(); l.keep() }) {
		end()
	}
}

// beat waits for at least so long, and then for the next multiple of period in the node's life.
// What many leases do at that rate thus falls together, and shares round trips.
func (n *Node) beat(period, atLeast time.Duration) <-chan time.Time {
	return time.After(atLeast + period - (clock.Since(n.started)+atLeast)%period)
}

func (l *Lease) keep() {
	for {
		select {
		case <-l.node.beat(renewInterval, renewInterval/2):
			if l.renew() {
				continue
			}
		case o := <-l.notice:
			l.leave(o)
		case <-l.node.Tasks.Context().Done():
			l.Release(Notice{})
			l.leave(<-l.notice)
		}
		return
	}
}

// renew clears the mark of waiters, who then set it again. It reports false if the lease is another's.
func (l *Lease) renew() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.freed.Load() {
		return true
	}
	if l.awaited = isMarked(l.value); !l.write(func() batch.Step { return l.renewal(false) }) {
		return false
	}
	_ = l.node.extend(context.Background(), l.epochs, l.life) // the next renewal tries again
	return true
}

// Release gives up a lease that was won. The store is told in the background.
func (l *Lease) Release(o Notice) {
	if !l.released.Swap(true) {
		l.notice <- o
	}
}

// leave frees the lease. A node that has marked it finds the hand-over there by then.
func (l *Lease) leave(o Notice) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.freed.Load() {
		return
	}
	left, handedOver := remove(l.key), false
	if o.Backoff > 0 {
		left = set(l.key, []byte{backingOff}, o.Backoff)
	} else if o.Discarded {
		left = set(l.key, []byte{discarded}, mustFinishFor)
	}
	l.write(func() batch.Step {
		if l.awaited && !handedOver {
			handedOver = true
			l.handOver(o)
		}
		return left
	})
	if l.awaited {
		l.node.attempt(l.node.message(released, []byte(l.key)))
		l.node.wake(l.key)
	}
}

// write replaces the value if it is still this owner's, or the store has lost it. It calls next
// for each attempt, and reports false if the lease is another's.
func (l *Lease) write(next func() batch.Step) bool {
	for range maxSwaps {
		step, asked := next(), clock.Ticket()
		result, err := l.node.do(swap(l.value, step))
		switch l.troubled = err != nil; {
		case result.Done:
			l.see(step.Value, asked)
			return true
		case err != nil, result.Value == nil && step.Value == nil:
			return true
		case result.Value == nil:
			l.broken = true
		case holderOf(result.Value) != l.owner:
			return false
		}
		l.value, l.awaited = result.Value, l.awaited || isMarked(result.Value)
	}
	return true
}

// Awaited reports whether another node is waiting for the run. It may ask the store.
func (l *Lease) Awaited() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.awaited {
		if raw, _ := l.node.get(context.Background(), l.key); holderOf(raw) == l.owner && isMarked(raw) {
			l.value, l.awaited = raw, true
		}
	}
	return l.awaited
}

// MustFinish reports whether the run before this one was discarded.
func (l *Lease) MustFinish() bool { return l.mustFinish }

// SetNote shows a note to other nodes, encrypted as entries are. It waits for the store, unless
// that has failed the lease's last write. The next renewal then brings it.
func (l *Lease) SetNote(note string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.note = nil; note != "" {
		l.note = l.node.Codec.Encode(l.key, &wire.Record{Kind: wire.Value, Note: note})
	}
	if !l.freed.Load() && !l.released.Load() && !l.troubled {
		l.write(func() batch.Step { return l.renewal(isMarked(l.value)) }) // if it is lost, the next renewal finds that out
	}
}
