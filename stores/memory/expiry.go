package memorystore

import (
	"container/heap"
	"slices"
)

// expiryHeap orders a shard's nodes by the end of their lifetime.
type expiryHeap []*node

func (h *expiryHeap) add(n *node) { heap.Push(h, n) }

func (h *expiryHeap) remove(n *node) {
	heap.Remove(h, int(n.heapIndex))
	if cap(*h) > 3*len(*h)+8 {
		*h = slices.Clone(*h)
	}
}

func (h expiryHeap) soonest() int64 {
	if len(h) == 0 {
		return never
	}
	return h[0].expires
}

func (h expiryHeap) Len() int           { return len(h) }
func (h expiryHeap) Less(i, j int) bool { return h[i].expires < h[j].expires }

func (h expiryHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = int32(i), int32(j)
}

func (h *expiryHeap) Push(x any) {
	n := x.(*node)
	n.heapIndex = int32(len(*h))
	*h = append(*h, n)
}

func (h *expiryHeap) Pop() any {
	last := len(*h) - 1
	n := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return n
}
