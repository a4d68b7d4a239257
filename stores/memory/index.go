package memorystore

import (
	"math/bits"
	"sync/atomic"
)

const (
	bucketSlots = 7
	// A table is rebuilt to hold idealLoad nodes a bucket when it leaves the
	// range from minLoad to maxLoad.
	minLoad   = 2
	idealLoad = 4
	maxLoad   = 5

	tagLowBits  = 0x0001010101010101
	tagHighBits = tagLowBits << 7
	passedShift = 8 * bucketSlots
	passedMax   = 0xff
)

// index is a hash table with one writer at a time and readers that take no
// lock. A node never moves within a table and its successor takes its very
// slot, so a reader cannot miss a key that is there throughout. A reader still
// in a table that has been replaced sees the keys as they were at that moment,
// which was during its call.
type index struct {
	table atomic.Pointer[table]
}

type table []bucket

// bucket is the size of a cache line.
type bucket struct {
	// meta has a byte for each slot: zero, or the tag of its node. The top
	// byte counts the nodes that found this bucket full and went on to the
	// next; a search ends where that is zero, so no tombstones are needed.
	meta  atomic.Uint64
	slots [bucketSlots]atomic.Pointer[node]
}

func tag(hash uint64) uint64 { return hash>>1&0x7f | 0x80 }

// position maps hash evenly onto [0, n).
func position(hash uint64, n int) int { return int(hash >> 32 * uint64(n) >> 32) }

func (t table) after(i int) int {
	if i++; i < len(t) {
		return i
	}
	return 0
}

func (x *index) find(hash uint64, key string) *node {
	t := *x.table.Load()
	i, tags := position(hash, len(t)), tag(hash)*tagLowBits
	for range t {
		b := &t[i]
		meta := b.meta.Load()
		// Marks each byte of meta that equals the tag, and rarely another.
		diff := meta ^ tags
		for match := (diff - tagLowBits) &^ diff & tagHighBits; match != 0; match &= match - 1 {
			n := b.slots[bits.TrailingZeros64(match)/8].Load()
			if n != nil && n.hash == hash && n.key == key {
				return n
			}
		}
		if meta>>passedShift == 0 {
			break
		}
		i = t.after(i)
	}
	return nil
}

// add needs n's key to be absent, and fit to have made room.
func (x *index) add(n *node) { x.table.Load().add(n) }

func (t table) add(n *node) {
	for i := position(n.hash, len(t)); ; i = t.after(i) {
		b := &t[i]
		meta := b.meta.Load()
		if free := ^meta & tagHighBits; free != 0 {
			slot := bits.TrailingZeros64(free) / 8
			b.slots[slot].Store(n)
			b.meta.Store(meta | tag(n.hash)<<(8*slot))
			return
		}
		if meta>>passedShift < passedMax {
			b.meta.Store(meta + 1<<passedShift)
		}
	}
}

// locate needs n to be in the table.
func (t table) locate(n *node) (i, slot int) {
	for i = position(n.hash, len(t)); ; i = t.after(i) {
		for slot = range bucketSlots {
			if t[i].slots[slot].Load() == n {
				return i, slot
			}
		}
	}
}

func (x *index) replace(old, n *node) {
	t := *x.table.Load()
	i, slot := t.locate(old)
	t[i].slots[slot].Store(n)
}

func (x *index) remove(n *node) {
	t := *x.table.Load()
	at, slot := t.locate(n)
	t[at].slots[slot].Store(nil)
	t[at].meta.And(^(uint64(0xff) << (8 * slot)))
	for i := position(n.hash, len(t)); i != at; i = t.after(i) {
		// A count that reached its maximum is no longer exact, and stays.
		if meta := t[i].meta.Load(); meta>>passedShift < passedMax {
			t[i].meta.Store(meta - 1<<passedShift)
		}
	}
}

// fit sizes the table for count nodes, and reports whether that changed it.
func (x *index) fit(count int) bool {
	var old table
	if t := x.table.Load(); t != nil {
		old = *t
	}
	buckets := count/idealLoad + 1
	if old != nil && count <= len(old)*maxLoad && (count >= len(old)*minLoad || buckets+1 >= len(old)) {
		return false
	}
	t := make(table, buckets)
	for i := range old {
		for slot := range bucketSlots {
			if n := old[i].slots[slot].Load(); n != nil {
				t.add(n)
			}
		}
	}
	x.table.Store(&t)
	return true
}
