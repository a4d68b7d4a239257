package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/scope"
)

const (
	maxPending    = 10_000
	retryInterval = 100 * time.Millisecond
	chunkSize     = 256
	// freshEpochLife is short, since a fill extends the epochs that it uses.
	freshEpochLife = 5 * time.Minute
)

// ErrPending says that the store has yet to hear of an invalidation, so what it
// holds for that scope cannot be trusted.
var ErrPending = errors.New("an invalidation has not reached the store")

// Invalidate gives each scope a new epoch, and records it in the journal if a run may name it late.
// If the store fails, the invalidation holds on this node and is retried until it lands.
func (n *Node) Invalidate(ids []scope.ID, late bool) (failure error) {
	for chunk := range slices.Chunk(ids, chunkSize) {
		replaced, err := n.land(chunk, late)
		if failure = cmp.Or(failure, err); !replaced {
			break
		}
	}
	if failure != nil {
		n.pending.add(ids, late, n.roots[:])
		n.pending.retrying.Do(func() { n.Tasks.Go(n.retry) })
	}
	// Last, so that no read of the old epochs can pass for one made afterwards.
	n.Ledger.Invalidate(ids...)
	return failure
}

// land records tags in the journal, replaces the epochs and tells the other nodes. That is one command
// where the store can batch and the journal is open. Otherwise it tries twice, since a connection may have
// been closed while it was idle. An invalidation can be repeated, because each attempt writes new tokens.
func (n *Node) land(ids []scope.ID, late bool) (replaced bool, err error) {
	var steps []batch.Step
	if late {
		steps = n.recordSteps(ids)
	}
	conditions := len(steps)
	steps = n.appendInvalidation(steps, ids)
	for i := range conditions {
		require(steps, i)
		// A tag without an epoch needs none: a fill makes one before it runs, or before it reads the journal.
		steps[conditions+i].Op = batch.Replace
	}
	results, err := n.Guard.RunBatch(steps...)
	replaced = err == nil && results[conditions].Done
	for attempt := 0; (!replaced || err != nil) && attempt < 2 && !unanswered(err); attempt++ {
		if err = nil; late {
			err = n.record(ids)
		}
		if !unanswered(err) { // a store that refuses the record, as a full Redis does, may still drop the epochs
			_, setErr := n.Guard.RunPlain(context.Background(), n.appendInvalidation(nil, ids)...)
			replaced, err = setErr == nil, cmp.Or(setErr, err)
		}
	}
	return replaced, err
}

func unanswered(err error) bool {
	return errors.Is(err, guard.ErrTimeout) || errors.Is(err, guard.ErrUnavailable)
}

// appendInvalidation adds the steps that replace the epochs of ids and tell other nodes.
func (n *Node) appendInvalidation(steps []batch.Step, ids []scope.ID) []batch.Step {
	for _, id := range ids {
		next := token()
		n.seen.Put(uint64(id), next) // only a guess, so it does no harm if the write fails
		steps = append(steps, n.setEpoch(epoch{id: id}, next, freshEpochLife))
	}
	return append(steps, n.invalidation(ids))
}

// Pending counts the scopes whose invalidation has not reached the store.
func (n *Node) Pending() int { return int(n.pending.size.Load()) }

func (n *Node) retry() {
	for n.Tasks.Sleep(retryInterval) {
		if n.Pending() > 0 && n.flushPending() == nil && n.Pending() == 0 {
			n.Log.Info("routecache: pending invalidations reached the store")
		}
	}
}

func (n *Node) flushPending() error {
	p := &n.pending
	p.mu.RLock()
	ids, late, serial := slices.Collect(maps.Keys(p.debts)), p.late, p.serial
	p.mu.RUnlock()
	for chunk := range slices.Chunk(ids, chunkSize) {
		if _, err := n.land(chunk, late); err != nil {
			return fmt.Errorf("%d invalidations have not reached the store: %w", n.Pending(), err)
		}
		p.settle(chunk, serial)
	}
	return nil
}

// pending is the bounded set of invalidations that the store is owed.
type pending struct {
	retrying sync.Once
	size     atomic.Int32
	mu       sync.RWMutex
	debts    map[scope.ID]uint64 // the serial of each scope's last
	serial   uint64
	late     bool // a run may name some of them late
	overflow bool // debts holds the scopes that cover everything, and only those
}

func (p *pending) add(ids []scope.ID, late bool, everything []scope.ID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.late = p.late || late; p.overflow || len(p.debts)+len(ids) > maxPending {
		p.overflow, p.debts, ids, p.late = true, nil, everything, false
	}
	if p.serial++; p.debts == nil {
		p.debts = map[scope.ID]uint64{}
	}
	for _, id := range ids {
		p.debts[id] = p.serial
	}
	p.size.Store(int32(len(p.debts)))
}

func (p *pending) covers(ids []scope.ID) bool {
	if p.size.Load() == 0 {
		return false
	}
	p.mu.RLock()
	defer p.mu.RUnlock()
	return slices.ContainsFunc(ids, func(id scope.ID) bool { return p.overflow || p.debts[id] != 0 })
}

// settle leaves the debts that are later than serial.
func (p *pending) settle(ids []scope.ID, serial uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range ids {
		if p.debts[id] <= serial {
			delete(p.debts, id)
		}
	}
	if p.size.Store(int32(len(p.debts))); len(p.debts) == 0 {
		p.debts, p.late, p.overflow = nil, false, false
	}
}
