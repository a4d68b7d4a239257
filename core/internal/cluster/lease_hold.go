package cluster

import (
	"context"
	"time"

	"github.com/routecache/routecache/core/batch"
)

// A lease that was won is renewed, and in the end released, by a goroutine of its own.

func (l *Lease) hold() {
	defer l.end()
	ticker := time.NewTicker(renewInterval)
	defer ticker.Stop()
	for {
		outcome := Item{Key: l.Key}
		select {
		case <-ticker.C:
			if l.renew() {
				continue
			}
			close(l.lost)
			return
		case outcome = <-l.outcomes:
		case <-l.node.tasks.Closing():
			select {
			case outcome = <-l.outcomes:
			default:
			}
		}
		l.leave(outcome)
		l.node.wakers.wake(l.Key)
		return
	}
}

// renew reports false if the lease is another's.
func (l *Lease) renew() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.freed {
		return true
	}
	if !l.write(l.renewal()) {
		return false
	}
	_ = l.node.maintain(l.epochs, l.life) // the next renewal tries again
	return true
}

// renewal returns a value that the lease has not had before.
func (l *Lease) renewal() Item {
	l.renewals++
	return Item{l.Key, l.value(), leaseLife}
}

// leave writes the outcome and tells the other nodes.
func (l *Lease) leave(outcome Item) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.freed {
		return
	}
	if l.node.batching() {
		results, err := l.node.runBatch(l.releaseSteps(outcome))
		if err == nil && results[0].Done || unanswered(err) {
			return
		}
	}
	l.write(outcome)
	l.node.publish(released, []byte(l.Key))
}

func (l *Lease) releaseSteps(outcome Item) []batch.Step {
	steps := []batch.Step{swapStep(l.seen, outcome), l.node.publishStep(released, []byte(l.Key))}
	require(steps, 0)
	return steps
}

// write replaces the value if it is still this owner's, or the store has lost it.
// It reports false if the lease is another's.
func (l *Lease) write(item Item) bool {
	for range 2 {
		swapped, err := l.node.swap(l.seen, item)
		if l.troubled = err != nil; swapped {
			l.seen = item.Value
		}
		if swapped || err != nil {
			break
		}
		raw, err := l.node.get(context.Background(), l.Key)
		if err != nil || raw == nil && item.Value == nil {
			break
		}
		if raw != nil && !l.mine(raw) {
			return false
		}
		l.seen = raw
	}
	return true
}
