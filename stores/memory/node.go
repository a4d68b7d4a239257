package memorystore

import (
	"bytes"
	"strings"
	"sync/atomic"
	"unsafe"

	routecache "github.com/routecache/routecache/core"
)

const (
	// slotCost is a node's share of its shard's index, expiry heap and ghost.
	slotCost = 40
	maxUses  = 3
)

// node is one key with either an entry or a value. What a reader looks at never
// changes once the node is in the index, apart from uses; a write to the key
// makes a new node. The fields of a hit come last, next to the key's bytes.
type node struct {
	prev, next *node // in its queue
	cost       int64 // in bytes, negated on probation: a flag would take another word
	expires    int64
	value      *[]byte
	heapIndex  int32

	uses  atomic.Uint32
	hash  uint64
	entry *routecache.Entry
	key   string
}

func (n *node) size() int64       { return max(n.cost, -n.cost) }
func (n *node) onProbation() bool { return n.cost < 0 }

func (n *node) setProbation(on bool) {
	if on != n.onProbation() {
		n.cost = -n.cost
	}
}

// newNode copies key and charges for payload more bytes. A key of usual length
// shares the node's allocation, which saves a hit one cache miss. Each case
// fills one of the allocator's size classes.
func newNode(hash uint64, key string, payload int) *node {
	var n *node
	switch size := len(key); {
	case size <= 16:
		n = withInlineKey[[16]byte](key)
	case size <= 32:
		n = withInlineKey[[32]byte](key)
	case size <= 48:
		n = withInlineKey[[48]byte](key)
	case size <= 64:
		n = withInlineKey[[64]byte](key)
	case size <= 80:
		n = withInlineKey[[80]byte](key)
	case size <= 96:
		n = withInlineKey[[96]byte](key)
	case size <= 112:
		n = withInlineKey[[112]byte](key)
	case size <= 128:
		n = withInlineKey[[128]byte](key)
	default:
		n = &node{key: strings.Clone(key)}
		n.cost = int64(unsafe.Sizeof(*n)) + int64(size+size/8)
	}
	n.hash = hash
	n.cost += slotCost + int64(payload)
	return n
}

// withInlineKey needs Array to be an array of at least len(key) bytes.
func withInlineKey[Array any](key string) *node {
	block := new(struct {
		node
		bytes Array
	})
	first := (*byte)(unsafe.Pointer(&block.bytes))
	copy(unsafe.Slice(first, unsafe.Sizeof(block.bytes)), key)
	block.key = unsafe.String(first, len(key))
	block.cost = int64(unsafe.Sizeof(*block))
	return &block.node
}

func newValueNode(hash uint64, key string, value []byte) *node {
	// Keeping a short slice of a long buffer would keep the buffer.
	if cap(value) > len(value)+len(value)/4+16 {
		value = bytes.Clone(value)
	}
	n := newNode(hash, key, int(unsafe.Sizeof(value))+cap(value))
	n.value = &value
	return n
}

// touch notes a read. It stops writing once the count is full, so that cores
// reading one hot key share its cache line.
func (n *node) touch() {
	if uses := n.uses.Load(); uses < maxUses {
		n.uses.Store(uses + 1)
	}
}

// liveValue is nil for a nil or expired node.
func (n *node) liveValue(now int64) []byte {
	if n == nil || n.expires <= now {
		return nil
	}
	return *n.value
}
