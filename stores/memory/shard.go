package memorystore

import (
	"sync"
	"sync/atomic"
)

// linePad keeps what readers load and what writers change on separate cache lines.
type linePad [64]byte

// shard holds the keys of one range of hashes. Shards have no budget of their
// own: all draw on the store's, so their number does not limit an entry's size.
type shard struct {
	index index
	_     linePad

	mu        sync.Mutex
	policy    policy
	expiry    expiryHeap
	count     atomic.Int64
	probation int64 // its share of the budget's
	budget    *budget
	soonest   *atomic.Int64
	_         linePad
}

// condition decides on a write, given the key's node or nil. It runs under the
// shard's lock. A nil condition always holds.
type condition func(current *node) bool

func (sh *shard) init(b *budget, soonest *atomic.Int64) {
	sh.budget, sh.soonest = b, soonest
	sh.settle()
}

// put stores n if cond holds and the budget has room beside reserved bytes.
// When only room is lacking, it returns how many bytes it needs.
func (sh *shard) put(n *node, cond condition, reserved int64) (stored bool, need int64) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	old := sh.index.find(n.hash, n.key)
	if cond != nil && !cond(old) {
		return false, 0
	}
	var probation bool
	if old == nil {
		probation = sh.budget.nearlyFull() && !sh.policy.ghost.has(n.hash)
		need = n.size()
	} else {
		probation = old.onProbation()
		need = n.size() - old.size()
	}
	if !sh.budget.take(need, reserved) {
		return false, need
	}
	if old == nil {
		sh.index.add(n)
	} else {
		n.uses.Store(old.uses.Load())
		sh.index.replace(old, n)
		sh.policy.remove(old)
		sh.expiry.remove(old)
	}
	sh.policy.add(n, probation)
	sh.expiry.add(n)
	sh.settle()
	return true, 0
}

func (sh *shard) delete(hash uint64, key string, cond condition) bool {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	n := sh.index.find(hash, key)
	if cond != nil && !cond(n) {
		return false
	}
	if n != nil {
		sh.budget.release(sh.drop(n))
		sh.settle()
	}
	return true
}

// reclaim drops up to limit expired nodes.
func (sh *shard) reclaim(now int64, limit int) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	for ; limit > 0 && sh.expiry.soonest() <= now; limit-- {
		n := sh.expiry[0].node
		if n.uses.Load() > 0 {
			// A key in use will be filled again, and has served its probation.
			sh.policy.ghost.add(n.hash)
		}
		sh.budget.release(sh.drop(n))
	}
	sh.settle()
}

// evict drops one node, and then others on probation until it has freed batch bytes. With
// crowded, it takes only from probation, even the newest. It reports whether it dropped any.
func (sh *shard) evict(batch int64, crowded bool) bool {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	// Nodes that leave probation on the way cost less from then on.
	before, dropped := sh.policy.bytes(), uint64(0)
	for dropped == 0 || before-sh.policy.bytes() < batch {
		n := sh.policy.unread(crowded)
		if n == nil && dropped == 0 && !crowded {
			n = sh.policy.leastUsed()
		}
		if n == nil {
			break
		}
		sh.drop(n)
		dropped++
	}
	sh.budget.release(before - sh.policy.bytes())
	sh.budget.evictions.Add(dropped)
	sh.settle()
	return dropped > 0
}

// drop returns the bytes to release.
func (sh *shard) drop(n *node) int64 {
	freed := n.size()
	sh.index.remove(n)
	sh.policy.remove(n)
	sh.expiry.remove(n)
	return freed
}

// settle follows every change. It sizes the tables and publishes what others
// read without the lock.
func (sh *shard) settle() {
	count := len(sh.expiry)
	if sh.index.fit(count) {
		sh.policy.fit(count)
	}
	sh.count.Store(int64(count))
	if change := sh.policy.probation.bytes - sh.probation; change != 0 {
		sh.probation += change
		sh.budget.probation.Add(change)
	}
	if soonest := sh.expiry.soonest(); soonest != sh.soonest.Load() {
		sh.soonest.Store(soonest)
	}
}
