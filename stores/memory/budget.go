package memorystore

import (
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// reclaimBatch is how many expired nodes a write drops. It is well above the
// one node that a write adds, so that a backlog drains.
const reclaimBatch = 16

// maxEvictBatch bounds the bytes that a write frees ahead of need.
const maxEvictBatch = 32 << 10

// budget counts a store's bytes. They are taken before a node goes in, so used
// never passes limit, even for a moment.
type budget struct {
	limit int64
	used  atomic.Int64
	// wanted is the room that writers are now evicting for. Others leave it
	// alone, or a stream of small writes could starve a large one.
	wanted    atomic.Int64
	probation atomic.Int64 // of used
	evictions atomic.Uint64
}

// take charges n bytes, which may be negative, if reserved more would still fit.
func (b *budget) take(n, reserved int64) bool {
	for {
		used := b.used.Load()
		if n > 0 && n+reserved > b.limit-used {
			return false
		}
		if b.used.CompareAndSwap(used, used+n) {
			return true
		}
	}
}

func (b *budget) release(n int64) { b.used.Add(-n) }

func (b *budget) nearlyFull() bool { return b.used.Load() > b.limit-b.limit/10 }

func (b *budget) lacksRoom() bool { return b.wanted.Load() > b.limit-b.used.Load() }

// put stores n if cond holds. Room is made first, so n is never its own victim.
func (s *Store) put(n *node, ttl time.Duration, cond condition) bool {
	now := s.now()
	n.expires = deadline(now, ttl)
	s.reclaim(now)
	home := s.shard(n.hash)
	stored, need := home.put(n, cond, s.budget.wanted.Load())
	for need > 0 {
		wanted := need
		s.budget.wanted.Add(wanted)
		for s.budget.lacksRoom() {
			if !s.reclaim(now) && !s.evict(home) {
				break
			}
		}
		stored, need = home.put(n, cond, 0)
		s.budget.wanted.Add(-wanted)
	}
	return stored
}

func (s *Store) delete(hash uint64, key string, cond condition) bool {
	return s.shard(hash).delete(hash, key, cond)
}

// reclaim drops some expired nodes, and reports whether any shard had one.
func (s *Store) reclaim(now int64) bool {
	first := rand.IntN(len(s.shards))
	for step := range s.shards {
		if i := (first + step) & (len(s.shards) - 1); s.soonest[i].Load() <= now {
			s.shards[i].reclaim(now, reclaimBatch)
			return true
		}
	}
	return false
}

// evict drops live nodes, and reports whether there was one. Taking them from the
// fuller of two shards keeps them all level. It makes room for the next few writes
// too, which then take one lock and not three.
func (s *Store) evict(home *shard) bool {
	other, batch := rand.IntN(len(s.shards)), min(s.budget.limit>>11, maxEvictBatch)
	from := func(crowded bool) bool {
		if home.count.Load() >= s.shards[other].count.Load() && home.evict(batch, crowded) {
			return true
		}
		for step := range s.shards {
			if s.shards[(other+step)&(len(s.shards)-1)].evict(batch, crowded) {
				return true
			}
		}
		return false
	}
	// Large nodes are too few for each shard to have one on probation.
	return s.budget.probation.Load() > s.budget.limit/10 && from(true) || from(false)
}
