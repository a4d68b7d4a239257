// Package memo is a table of fixed size for facts that may be forgotten.
package memo

import (
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
)

const ways = 4

var seed = maphash.MakeSeed()

// Hash turns a name into a key. It differs from process to process.
func Hash(name string) uint64 { return maphash.String(seed, name) }

// Stable is FNV-1a, for a name that every process must hash alike.
func Stable(name string) uint32 {
	h := uint32(2166136261)
	for i := range len(name) {
		h = (h ^ uint32(name[i])) * 16777619
	}
	return h
}

type item[V any] struct {
	key   uint64
	value V
}

// Table is safe for concurrent use and takes no lock.
type Table[V any] struct {
	sets [][ways]atomic.Pointer[item[V]]
}

// New returns a table with room for size values; size is a power of two.
func New[V any](size int) Table[V] {
	return Table[V]{make([][ways]atomic.Pointer[item[V]], size/ways)}
}

func (t Table[V]) set(key uint64) *[ways]atomic.Pointer[item[V]] {
	return &t.sets[key&uint64(len(t.sets)-1)]
}

// Get returns the value under key, which must not be changed, or nil.
func (t Table[V]) Get(key uint64) *V {
	set := t.set(key)
	for i := range set {
		if it := set[i].Load(); it != nil && it.key == key {
			return &it.value
		}
	}
	return nil
}

// Value returns the value under key, or else the zero value.
func (t Table[V]) Value(key uint64) (zero V) {
	if value := t.Get(key); value != nil {
		return *value
	}
	return zero
}

// Put remembers value, perhaps in place of another key's, and returns the copy
// that it keeps.
func (t Table[V]) Put(key uint64, value V) *V {
	set, way := t.set(key), rand.IntN(ways)
	for i := ways - 1; i >= 0; i-- { // the first free way is the one that Get tries first
		if it := set[i].Load(); it == nil {
			way = i
		} else if it.key == key {
			way = i
			break
		}
	}
	it := &item[V]{key, value}
	set[way].Store(it)
	return &it.value
}

// Delete forgets key.
func (t Table[V]) Delete(key uint64) {
	set := t.set(key)
	for i := range set {
		if it := set[i].Load(); it != nil && it.key == key {
			set[i].CompareAndSwap(it, nil)
		}
	}
}
