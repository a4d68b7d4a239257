package memorystore

import "slices"

// fanOut halves the depth of a binary heap, and so the nodes that a change touches.
const fanOut = 4

// expiryHeap orders a shard's nodes by the end of their lifetime. It holds the times
// itself, since container/heap would fetch two cold nodes for each comparison.
type expiryHeap []expiring

type expiring struct {
	at   int64
	node *node
}

func (h *expiryHeap) add(n *node) {
	*h = append(*h, expiring{})
	h.place(len(*h)-1, expiring{n.expires, n})
}

func (h *expiryHeap) remove(n *node) {
	end := len(*h) - 1
	last := (*h)[end]
	(*h)[end], *h = expiring{}, (*h)[:end]
	if last.node != n {
		h.place(int(n.heapIndex), last)
	}
	if cap(*h) > 3*len(*h)+8 {
		*h = slices.Clone(*h)
	}
}

// place moves a gap up or down from i to where e belongs, and puts e there.
func (h expiryHeap) place(i int, e expiring) {
	for i > 0 && e.at < h[(i-1)/fanOut].at {
		h.set(i, h[(i-1)/fanOut])
		i = (i - 1) / fanOut
	}
	for first := i*fanOut + 1; first < len(h); first = i*fanOut + 1 {
		least := first
		for child := first + 1; child < min(first+fanOut, len(h)); child++ {
			if h[child].at < h[least].at {
				least = child
			}
		}
		if e.at <= h[least].at {
			break
		}
		h.set(i, h[least])
		i = least
	}
	h.set(i, e)
}

func (h expiryHeap) set(i int, e expiring) { h[i], e.node.heapIndex = e, int32(i) }

func (h expiryHeap) soonest() int64 {
	if len(h) == 0 {
		return never
	}
	return h[0].at
}
