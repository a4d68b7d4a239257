package memorystore

import (
	"math"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// probationCost is what simplelru spends on a key: a list element and a map slot.
const probationCost = 104

// policy chooses what a shard evicts, after S3-FIFO (Yang et al., SOSP 2023).
// In a full store a new key starts on probation, which takes about a tenth of
// the bytes. If it is read there it moves to the main queue; if not it leaves,
// and the ghost remembers it so that it skips probation should it come back.
// Reads only count uses: the queues are reordered when something must go.
//
// The main queue holds most nodes, so it links them directly rather than pay
// probationCost for each.
type policy struct {
	probation      *simplelru.LRU[*node, struct{}]
	probationBytes int64

	oldest    *node // of the main queue, which is a ring
	mainBytes int64
	mainLen   int

	ghost ghost
}

// fit sizes the ghost for count nodes, which empties it, and moves probation to
// a new map, since Go's maps never shrink.
func (p *policy) fit(count int) {
	p.ghost = make(ghost, count+1)
	// The only error is for a size below one. Bytes bound the queue, not this.
	fresh, _ := simplelru.NewLRU[*node, struct{}](math.MaxInt, nil)
	if p.probation != nil {
		for _, n := range p.probation.Keys() {
			fresh.Add(n, struct{}{})
		}
	}
	p.probation = fresh
}

func (n *node) onProbation() bool { return n.next == nil }

func charge(n *node, probation bool) int64 {
	if probation {
		return n.size + probationCost
	}
	return n.size
}

func (p *policy) bytes() int64 { return p.probationBytes + p.mainBytes }

func (p *policy) add(n *node, probation bool) {
	if probation {
		p.probation.Add(n, struct{}{})
		p.probationBytes += charge(n, true)
		return
	}
	if p.oldest == nil {
		p.oldest, n.prev = n, n
	}
	n.prev, n.next = p.oldest.prev, p.oldest
	n.prev.next, n.next.prev = n, n
	p.mainBytes += n.size
	p.mainLen++
}

func (p *policy) remove(n *node) {
	if n.onProbation() {
		p.probation.Remove(n)
		p.probationBytes -= charge(n, true)
		return
	}
	p.mainBytes -= n.size
	if p.mainLen--; p.mainLen == 0 {
		p.oldest = nil
	} else if p.oldest == n {
		p.oldest = n.next
	}
	n.prev.next, n.next.prev = n.next, n.prev
	n.prev, n.next = nil, nil
}

// unread returns the node that is to leave probation unread, or nil if none is due.
func (p *policy) unread(crowded bool) *node {
	for p.probationIsDue(crowded) {
		n, _, _ := p.probation.GetOldest()
		if n.uses.Load() == 0 {
			p.ghost.add(n.hash)
			return n
		}
		p.remove(n)
		n.uses.Store(0)
		p.add(n, false)
	}
	return nil
}

// leastUsed returns the node to evict from the main queue, or nil if that is empty.
func (p *policy) leastUsed() *node {
	// Bounded, because readers may add uses as fast as this takes them away.
	for range maxUses * p.mainLen {
		uses := p.oldest.uses.Load()
		if uses == 0 {
			break
		}
		p.oldest.uses.Store(uses - 1)
		p.oldest = p.oldest.next
	}
	return p.oldest
}

// probationIsDue spares the newest node, however large, while there is another
// to take: it has had no chance to be read. In a store that is crowded with nodes on
// probation it goes too, rather than one that is in use.
func (p *policy) probationIsDue(crowded bool) bool {
	if p.mainLen == 0 {
		return p.probation.Len() > 0
	}
	return (p.probation.Len() > 1 || crowded) && p.probationBytes > p.bytes()/10
}

// ghost holds fingerprints of keys that left lately. A newer one overwrites an
// older at the same position.
type ghost []uint16

func fingerprint(hash uint64) uint16 { return uint16(hash>>16) | 1 }

func (g ghost) add(hash uint64) { g[position(hash, len(g))] = fingerprint(hash) }

func (g ghost) has(hash uint64) bool { return g[position(hash, len(g))] == fingerprint(hash) }
