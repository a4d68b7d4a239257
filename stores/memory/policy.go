package memorystore

// policy chooses what a shard evicts, after S3-FIFO (Yang et al., SOSP 2023).
// In a full store a new key starts on probation, which takes about a tenth of
// the bytes. If it is read there it moves to the main queue; if not it leaves,
// and the ghost remembers it so that it skips probation should it come back.
// Reads only count uses: the queues are reordered when something must go.
type policy struct {
	probation, main queue
	ghost           ghost
}

// queue is a ring that links its nodes directly, and so allocates nothing.
type queue struct {
	oldest *node
	bytes  int64
	len    int
}

func (q *queue) push(n *node) {
	if q.oldest == nil {
		q.oldest, n.prev = n, n
	}
	n.prev, n.next = q.oldest.prev, q.oldest
	n.prev.next, n.next.prev = n, n
	q.bytes += n.size()
	q.len++
}

func (q *queue) remove(n *node) {
	q.bytes -= n.size()
	if q.len--; q.len == 0 {
		q.oldest = nil
	} else if q.oldest == n {
		q.oldest = n.next
	}
	n.prev.next, n.next.prev = n.next, n.prev
	n.prev, n.next = nil, nil
}

// fit sizes the ghost for count nodes, which empties it.
func (p *policy) fit(count int) { p.ghost = make(ghost, count+1) }

func (p *policy) bytes() int64 { return p.probation.bytes + p.main.bytes }

func (p *policy) queueOf(n *node) *queue {
	if n.onProbation() {
		return &p.probation
	}
	return &p.main
}

func (p *policy) add(n *node, probation bool) {
	n.setProbation(probation)
	p.queueOf(n).push(n)
}

func (p *policy) remove(n *node) { p.queueOf(n).remove(n) }

// unread returns the node that is to leave probation unread, or nil if none is due.
func (p *policy) unread(crowded bool) *node {
	for p.probationIsDue(crowded) {
		n := p.probation.oldest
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
	for range maxUses * p.main.len {
		uses := p.main.oldest.uses.Load()
		if uses == 0 {
			break
		}
		p.main.oldest.uses.Store(uses - 1)
		p.main.oldest = p.main.oldest.next
	}
	return p.main.oldest
}

// probationIsDue spares the newest node, however large, while there is another
// to take: it has had no chance to be read. In a store that is crowded with nodes on
// probation it goes too, rather than one that is in use.
func (p *policy) probationIsDue(crowded bool) bool {
	if p.main.len == 0 {
		return p.probation.len > 0
	}
	return (p.probation.len > 1 || crowded) && p.probation.bytes > p.bytes()/10
}

// ghost holds fingerprints of keys that left lately. A newer one overwrites an
// older at the same position.
type ghost []uint16

func fingerprint(hash uint64) uint16 { return uint16(hash>>16) | 1 }

func (g ghost) add(hash uint64) { g[position(hash, len(g))] = fingerprint(hash) }

func (g ghost) has(hash uint64) bool { return g[position(hash, len(g))] == fingerprint(hash) }
