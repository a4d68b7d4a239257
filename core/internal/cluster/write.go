package cluster

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/wire"
)

// Put stores a record under name and the epochs of r.
func (n *Node) Put(r *Read, name string, record *wire.Record, ttl time.Duration) (*Copy, error) {
	key := n.entryKey(r, name)
	return n.store(r, name, record, setStep(Item{key, n.Codec.Encode(key, record), ttl}))
}

// Replace stores a record in place of what r found. It returns nil if that has
// changed.
func (n *Node) Replace(r *Read, record *wire.Record, ttl time.Duration) (*Copy, error) {
	return n.store(r, r.Name, record, swapStep(r.Raw, Item{r.Key, n.Codec.Encode(r.Key, record), ttl}))
}

// store performs write and what follows from it: it extends the entry's epochs, moves its
// pointer and releases the lease. Unless that is all one batch, it waits only for write.
func (n *Node) store(r *Read, name string, record *wire.Record, write batch.Step) (*Copy, error) {
	c, f := n.newCopy(r, name, write.Key, write.Value, record), r.filling()
	n.Guard.NoteSize(write.Key, len(write.Value))
	u := n.planUpkeep(f.stamped, f.life, expiring(f.life))
	steps := append([]batch.Step{write}, u.steps...)
	switch {
	case !r.Unkeyed && name == r.Name:
		steps = append(steps, n.pointSteps(c, f.pointer)...)
	case !r.Unkeyed:
		steps = append(steps, n.pointSteps(c, nil)...)
	case !c.small:
		steps = append(steps, swapStep(f.pointer, Item{c.pointer, pointer{sum: c.sum}.encode(), write.TTL}))
	case len(r.Raw) > smallEntry || parsePointer(f.pointer) != pointer{}:
		steps = append(steps, setStep(blankPointer(c.pointer)))
	}
	// tidy retries what lost a race. Failing that, the entry only goes early or an old copy late.
	tidy := func(results []batch.Result) {
		results = u.apply(results)
		switch _ = n.maintain(f.stamped, f.life); {
		case len(results) == 0 || results[0].Done:
		case r.Unkeyed: // there is no telling which of two values was written last
			_ = n.set(blankPointer(c.pointer))
		default:
			n.repoint(r, c, write.Value, results[0].Value)
		}
	}
	if n.batching(write.Old, write.Value) {
		switch results, err := n.runAndRelease(steps, f.lease, record.Cost > SlowRun); {
		case errors.Is(err, errors.ErrUnsupported):
		case err != nil || !results[0].Done:
			return nil, err
		default:
			tidy(results[1:len(steps)])
			return c, nil
		}
	}
	if results, err := n.runPlain(steps[:1]); err != nil || !results[0].Done {
		return nil, err
	}
	if len(steps) > 1 {
		n.tasks.Go(func() {
			if results, err := n.run(steps[1:]); err == nil {
				tidy(results)
			}
		})
	}
	return c, nil
}

// runAndRelease performs a batch that depends on its first step, and then releases l, which
// may be nil. After a slow run it also reads who was waiting, which the holder will ask.
func (n *Node) runAndRelease(steps []batch.Step, l *Lease, slow bool) ([]batch.Result, error) {
	if l == nil {
		require(steps, 0)
		return n.runBatch(steps)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	all := slices.Concat(steps, l.releaseSteps(Item{Key: l.Key}))
	if slow {
		all = append(all, getStep(l.waitersKey()))
	}
	require(all, 0)
	results, err := n.runBatch(all)
	if err == nil && results[len(steps)].Done {
		if l.freed = true; slow {
			l.lastWaiters.Store(&results[len(all)-1].Value)
		}
	}
	return results, err
}

// Remove deletes what r found, unless that has changed.
func (n *Node) Remove(r *Read) error {
	if r.Raw == nil {
		return nil
	}
	removed, err := n.swap(r.Raw, Item{Key: r.Key})
	if removed && len(r.Raw) > smallEntry {
		_, err = n.run([]batch.Step{setStep(Item{Key: n.pointerKey(r, r.Name)})})
	}
	return err
}

// Place says where Put would store an entry under name and the epochs of r.
func (n *Node) Place(r *Read, name string) string { return n.entryKey(r, name)[len(n.Prefix)+2:] }

// Evict deletes the entry at a place, unless that is empty. If it fails, the entry expires.
func (n *Node) Evict(place string) {
	if len(place) == base64.RawURLEncoding.EncodedLen(sha256.Size) {
		_, _ = n.run([]batch.Step{setStep(Item{Key: n.Prefix + string(entryKey) + ":" + place})})
	}
}
