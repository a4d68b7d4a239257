package cluster

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/routecache/routecache/core/batch"
)

// A response's key changes with its epochs, so an invalidation leaves its entry behind. Each
// response therefore has a pointer, under a key that does not change, to the copy that was
// stored last. The next fill follows it and deletes that copy. The pointer also has the
// copy's checksum, which lets an L1 confirm a large entry without reading it.
//
// No promise rests on a pointer. If it is lost or wrong, a dead copy stays until it expires,
// or an L1 keeps a valid copy that has been replaced.
type pointer struct {
	version  uint64
	sum      checksum
	stored   uint32 // in Unix seconds
	previous uint64 // the version of a copy that has been left for its waiters, or zero
}

// checksum is an entry's length and its last four bytes, which are a CRC.
type checksum [8]byte

const (
	pointerSize = 1 + 8 + len(checksum{}) + 4 + 8
	// waitersGrace is how long a dead copy may be wanted by requests that began before it died.
	waitersGrace = 2 * time.Second
	// smallEntry is the size up to which an entry costs little more to read than its pointer.
	smallEntry = 512
)

func checksumOf(raw []byte) (sum checksum) {
	if len(raw) >= 4 {
		binary.BigEndian.PutUint32(sum[:], uint32(len(raw)))
		copy(sum[4:], raw[len(raw)-4:])
	}
	return sum
}

func parsePointer(raw []byte) pointer {
	if len(raw) < pointerSize || raw[0] != pointerKey {
		return pointer{}
	}
	return pointer{binary.BigEndian.Uint64(raw[1:]), checksum(raw[9:]), binary.BigEndian.Uint32(raw[17:]), binary.BigEndian.Uint64(raw[21:])}
}

func (p pointer) encode() []byte {
	raw := append(binary.BigEndian.AppendUint64(append(make([]byte, 0, pointerSize), pointerKey), p.version), p.sum[:]...)
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(raw, p.stored), p.previous)
}

// blankPointer vouches for no copy. Unlike a deletion, it also stops the swap of a writer who
// has found no pointer and is late.
func blankPointer(key string) Item { return Item{key, pointer{}.encode(), time.Minute} }

// pointerKey includes the scopes. Nodes that give one name different scopes have a live
// copy each, and must not delete each other's.
func (n *Node) pointerKey(r *Read, name string) string {
	var scopes uint64
	for _, id := range r.Scopes {
		scopes += uint64(id)
	}
	var stack [256]byte
	sum := hashName(name, scopes)
	return string(n.appendKey(stack[:0], pointerKey, sum[:12]))
}

// pointSteps point to c in place of old, and delete the copies that are then out of reach.
func (n *Node) pointSteps(c *Copy, old []byte) []batch.Step {
	last, now := parsePointer(old), time.Now()
	next := pointer{version: c.version, sum: c.sum, stored: uint32(now.Unix())}
	dead := []uint64{last.version, last.previous}
	if last.version != c.version && now.Sub(time.Unix(int64(last.stored), 0)) <= waitersGrace {
		next.previous, dead = last.version, dead[1:]
	}
	steps := []batch.Step{swapStep(old, Item{c.pointer, next.encode(), c.ttl()})}
	for _, version := range dead {
		if version != 0 && version != c.version {
			steps = append(steps, setStep(Item{Key: n.key(entryKey, c.name, version)}))
		}
	}
	require(steps, 0)
	return steps
}

// repoint follows a swap of the pointer that lost, and found current. If that is another
// version's, the epochs say which of the two copies is the dead one.
func (n *Node) repoint(r *Read, c *Copy, raw, current []byte) {
	for range maxEpochSwaps {
		if other := parsePointer(current).version; other != 0 && other != c.version {
			values, err := n.Guard.Read(context.Background(), n.appendEpochKeys(nil, r.Scopes))
			if err != nil {
				return
			}
			epochs := slices.Clone(r.epochs[:len(r.Scopes)])
			for i, e := range epochs {
				epochs[i] = n.parseEpoch(e, values[i])
			}
			if version(epochs) != c.version {
				_ = n.set(Item{c.Key, raw, min(c.ttl(), waitersGrace)})
				return
			}
		}
		results, err := n.run(n.pointSteps(c, current))
		if err != nil || results[0].Done {
			return
		}
		current = results[0].Value
	}
}
