package cluster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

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

// Invalidate gives each scope a new epoch. If the store fails, the invalidation
// holds on this node and is retried until it lands.
func (n *Node) Invalidate(ids []scope.ID, tags bool) error {
	err := n.land(ids, tags)
	if err != nil {
		if n.pending.add(ids, tags, n.everything()) {
			n.tasks.Go(n.retry)
		}
	}
	// Last, so that no read of the old epochs can pass for one made afterwards.
	n.Ledger.Invalidate(ids...)
	return err
}

func (n *Node) everything() []scope.ID {
	space := scope.Space(n.Prefix)
	return []scope.ID{space.Responses(), space.Values()}
}

func (n *Node) land(ids []scope.ID, tags bool) error {
	var logErr error
	if tags {
		// A store that refuses the log, as a full Redis does, may still drop the epochs.
		if logErr = n.logTags(ids); errors.Is(logErr, guard.ErrTimeout) {
			return logErr
		}
	}
	for chunk := range slices.Chunk(ids, chunkSize) {
		items := make([]Item, len(chunk))
		for i, id := range chunk {
			items[i] = n.epochItem(id, token(), freshEpochLife)
		}
		if err := n.set(items...); err != nil {
			return err
		}
		for i, id := range chunk {
			n.seen.Put(uint64(id), parseEpoch(id, items[i].Value).token)
		}
		n.Announce(chunk...)
	}
	return logErr
}

// Pending counts the scopes whose invalidation has not reached the store.
func (n *Node) Pending() int { return int(n.pending.size.Load()) }

func (n *Node) retry() {
	for {
		select {
		case <-n.tasks.Closing():
			return
		case <-time.After(retryInterval):
		}
		if n.flushPending() == nil && n.pending.rest() {
			n.Log.Info("routecache: pending invalidations reached the store")
			return
		}
	}
}

func (n *Node) flushPending() error {
	debts := n.pending.snapshot()
	for _, tags := range [...]bool{false, true} {
		var ids []scope.ID
		for id, d := range debts {
			if d.tag == tags {
				ids = append(ids, id)
			}
		}
		for chunk := range slices.Chunk(ids, chunkSize) {
			if err := n.land(chunk, tags); err != nil {
				return fmt.Errorf("%d invalidations have not reached the store: %w", n.Pending(), err)
			}
			n.pending.settle(chunk, debts)
		}
	}
	return nil
}

// pending is the bounded set of invalidations that the store is owed.
type pending struct {
	size     atomic.Int32
	mu       sync.RWMutex
	debts    map[scope.ID]debt
	serial   uint64
	overflow bool // debts holds the scopes that cover everything, and only those
	retrying bool
}

type debt struct {
	serial uint64 // tells a debt from a later one for the same scope
	tag    bool
}

// add reports whether the caller is to start retrying.
func (p *pending) add(ids []scope.ID, tags bool, everything []scope.ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.overflow || len(p.debts)+len(ids) > maxPending {
		p.overflow, p.debts, ids, tags = true, nil, everything, false
	}
	if p.debts == nil {
		p.debts = map[scope.ID]debt{}
	}
	p.serial++
	for _, id := range ids {
		p.debts[id] = debt{p.serial, tags}
	}
	p.size.Store(int32(len(p.debts)))
	start := !p.retrying
	p.retrying = true
	return start
}

func (p *pending) covers(ids []scope.ID) bool {
	if p.size.Load() == 0 {
		return false
	}
	p.mu.RLock()
	defer p.mu.RUnlock()
	return slices.ContainsFunc(ids, func(id scope.ID) bool { return p.overflow || p.debts[id].serial != 0 })
}

func (p *pending) snapshot() map[scope.ID]debt {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return maps.Clone(p.debts)
}

func (p *pending) settle(ids []scope.ID, paid map[scope.ID]debt) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range ids {
		if p.debts[id] == paid[id] {
			delete(p.debts, id)
		}
	}
	if p.size.Store(int32(len(p.debts))); len(p.debts) == 0 {
		p.debts, p.overflow = nil, false
	}
}

// rest reports whether retrying may stop.
func (p *pending) rest() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.retrying = len(p.debts) > 0
	return !p.retrying
}
