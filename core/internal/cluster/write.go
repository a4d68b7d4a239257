package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/wire"
)

// encode times a record by the wall clock, as those in the store are.
func (n *Node) encode(key string, r wire.Record) []byte {
	r.Variants = slices.Clone(r.Variants)
	return n.Codec.Encode(key, shift(&r, clock.WallOffset()))
}

// shift moves r from one clock to another, and returns it.
func shift(r *wire.Record, offset int64) *wire.Record {
	if r.Stored += offset; r.Changed != 0 {
		r.Changed += offset
	}
	for i := range r.Variants {
		r.Variants[i].Until += offset
	}
	return r
}

// Put stores a record under name and the epochs of r.
func (n *Node) Put(r *Read, name string, record *wire.Record, ttl time.Duration) (*Copy, error) {
	key := n.entryKey(r, name)
	return n.store(r, name, record, set(key, n.encode(key, *record), ttl))
}

// Replace stores a record in place of what r found. It returns nil if that has changed.
func (n *Node) Replace(r *Read, record *wire.Record, ttl time.Duration) (*Copy, error) {
	return n.store(r, r.Name, record, swap(r.Raw, set(r.Key, n.encode(r.Key, *record), ttl)))
}

// store performs write and what follows from it: it extends the entry's epochs, frees the lease
// unless a node has marked that, and moves the entry's pointer.
func (n *Node) store(r *Read, name string, record *wire.Record, write batch.Step) (*Copy, error) {
	c := n.newCopy(r, name, write.Key, write.Value, record)
	n.Guard.NoteSize(write.Key, len(write.Value))
	u, l := n.planUpkeep(r.stamped, r.life, expiring(r.life)), r.lease
	steps := append([]batch.Step{write}, u.steps...)
	if l != nil {
		if l.mu.Lock(); l.awaited {
			l.mu.Unlock()
			l = nil
		} else {
			steps = append(steps, swap(l.value, remove(l.key)))
		}
	}
	point := set(n.pointerKey(r, name), c.pointer.encode(), write.TTL)
	switch {
	case name != r.Name:
		steps = append(steps, swap(nil, point))
	case !r.Unkeyed || len(write.Value) > smallEntry:
		steps = append(steps, n.pointSteps(name, point, r.pointer)...)
	case len(r.Raw) > smallEntry || parsePointer(r.pointer) != pointerTo(0, nil):
		steps = append(steps, blankPointer(point.Key))
	}
	// What lost a race is tried again. Failing that, the entry only goes early or an old copy late.
	done, err := n.runThen(steps, func(results []batch.Result) {
		if l != nil {
			if l.freed.Store(results != nil && results[len(u.steps)].Done); l.freed.Load() {
				n.sightings.Delete(memo.Hash(l.key))
			}
			l.mu.Unlock()
		}
		if results == nil {
			return
		}
		if results = n.applyUpkeep(u, results); l != nil {
			results = results[1:]
		}
		switch _ = n.extend(context.Background(), r.stamped, r.life); {
		case len(results) == 0 || results[0].Done:
		case r.Unkeyed: // there is no telling which of two values was written last
			n.attempt(blankPointer(point.Key))
		default:
			n.repoint(r, name, point, results[0].Value)
		}
	})
	if !done {
		return nil, err
	}
	return c, nil
}

// runThen performs steps if the first is done, and reports whether it is. Unless they are one batch,
// it waits only for that. then gets the results of the others, or nil if there are none to be had.
func (n *Node) runThen(steps []batch.Step, then func([]batch.Result)) (bool, error) {
	require(steps, 0)
	results, err := n.Guard.RunBatch(steps...)
	if err == nil && results[0].Done {
		then(results[1:])
		return true, nil
	}
	if errors.Is(err, errors.ErrUnsupported) {
		results, err = n.Guard.RunPlain(context.Background(), steps[0])
	}
	done := err == nil && results[0].Done
	if !done || len(steps) == 1 || !n.Tasks.Go(func() {
		rest, _ := n.Guard.Run(context.Background(), steps[1:]...)
		then(rest)
	}) {
		then(nil)
	}
	return done, err
}

// Remove deletes what r found, unless that has changed.
func (n *Node) Remove(r *Read) error {
	if r.Raw == nil {
		return nil
	}
	steps := []batch.Step{swap(r.Raw, remove(r.Key))}
	if len(r.Raw) > smallEntry {
		steps = append(steps, remove(n.pointerKey(r, r.Name)))
	}
	_, err := n.do(steps...)
	return err
}

// Place says where Put would store an entry under name and the epochs of r.
func (n *Node) Place(r *Read, name string) string { return n.entryKey(r, name)[len(n.Prefix)+2:] }

// Evict deletes the entry at a place, unless that is empty. If it fails, the entry expires.
func (n *Node) Evict(place string) {
	if len(place) == base64.RawURLEncoding.EncodedLen(sha256.Size) {
		n.attempt(remove(n.Prefix + string(entryKey) + ":" + place))
	}
}
