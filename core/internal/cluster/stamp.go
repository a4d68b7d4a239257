package cluster

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// start is where the journal stood before a fill's handler ran.
type start struct {
	clock, fence epoch
	advanced     bool   // the fill advanced the clock just before it read it
	tick         uint64 // later invalidations have at least this one; zero until MarkStart
	timeline     uint64 // in which the clock was read
}

// MarkStart notes where the journal stands. It is called just before the handler runs, with
// a read that was Filling.
func (n *Node) MarkStart(r *Read) error {
	s := &r.filling().start
	if s.tick != 0 {
		return nil
	}
	marks := []epoch{s.clock, s.fence}
	if err := n.maintain(marks, provisionalLife); err != nil {
		return err
	}
	s.clock, s.fence, s.tick = marks[0], marks[1], firstTick
	if c := clock(s.clock.raw); c.state() == clockRunning {
		if s.tick = c.tick(); !s.advanced {
			s.tick = n.advance(c)
		}
	}
	if held, ok := n.held.Load(n.LeaseKey(r.Name, r.Version)); ok {
		held.(*Lease).keepAlive(marks)
	}
	return nil
}

// ticker lets the fills that have read the clock together share one advance of it. What an
// earlier advance reached is no guide, since the store may have gone back in time.
type ticker struct {
	mu      sync.Mutex
	last    clock
	advance *advance // from last; nil once it has ended
}

type advance struct {
	done chan struct{}
	tick uint64 // readable once done is closed
}

// advance returns a tick that the clock has reached, and if it can, one beyond that of c.
// A swap that loses needs no second try: the clock has then moved on or is of another series.
func (n *Node) advance(c clock) uint64 {
	a, mine := n.ticker.join(c)
	if mine {
		// Without the swap, some earlier invalidations count too.
		if _, err := n.swap(c, Item{n.clockKey, c.at(c.tick() + 1), c.ttl()}); err == nil {
			a.tick++
		}
		n.ticker.end(a)
	}
	<-a.done
	return a.tick
}

func (t *ticker) join(from clock) (a *advance, mine bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if mine = t.advance == nil || !bytes.Equal(t.last, from); mine {
		t.last, t.advance = slices.Clone(from), &advance{make(chan struct{}), from.tick()}
	}
	return t.advance, mine
}

func (t *ticker) end(a *advance) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if close(a.done); t.advance == a {
		t.advance = nil
	}
}

// lastClock is a recent reading of the running clock, or nil.
func (t *ticker) lastClock() clock {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.last
}

// Stamp returns the stamps for an entry that was filled after r was established, lives for
// life, and also depends on the tags in late. It reports false if one of those was, or may
// have been, invalidated since. The entry's write makes the epochs last that long.
func (n *Node) Stamp(r *Read, late []scope.ID, life time.Duration) ([]wire.Stamp, bool, error) {
	f := r.filling()
	f.stamped, f.life = slices.Clone(r.epochs[:len(r.Scopes)]), life
	if len(late) > 0 {
		n.late.remember(r.Name, late)
		epochs, valid, err := n.checkLate(r, late, life)
		if !valid {
			return nil, false, err
		}
		f.stamped = append(f.stamped, epochs...)
	}
	stamps := make([]wire.Stamp, len(f.stamped))
	for i, e := range f.stamped {
		stamps[i] = wire.Stamp{Scope: e.id, Epoch: e.token}
	}
	return stamps, true, nil
}

// checkLate returns the epochs of late, and whether they are those from before the handler
// ran. A tag that r has read is compared with that, and any other looked up in the journal.
func (n *Node) checkLate(r *Read, late []scope.ID, life time.Duration) ([]epoch, bool, error) {
	if n.pending.covers(late) {
		return nil, false, ErrPending
	}
	before := make(map[scope.ID]uint64, len(r.epochs))
	for _, e := range r.epochs {
		before[e.id] = e.token
	}
	groups := n.groupByShard(slices.DeleteFunc(slices.Clone(late), func(id scope.ID) bool { return before[id] != 0 }))
	var journalKeys []string
	switch {
	case len(groups) == 0:
	case clock(r.start.clock.raw).state() == clockRunning:
		journalKeys = n.journalKeys(groups)
	default:
		journalKeys = n.journalKeys(nil) // there are probably no shards
	}
	epochs, values, err := n.epochsThen(late, life, journalKeys)
	if err != nil || slices.ContainsFunc(epochs, func(e epoch) bool { return before[e.id] != 0 && before[e.id] != e.token }) {
		return nil, false, err
	}
	if len(groups) == 0 {
		return epochs, true, nil
	}
	unchanged, err := n.unchangedSince(&r.start, groups, values)
	return epochs, unchanged, err
}

// epochsThen reads or creates the epochs of ids, and after that reads keys.
func (n *Node) epochsThen(ids []scope.ID, life time.Duration, keys []string) ([]epoch, [][]byte, error) {
	epochs := make([]epoch, len(ids))
	known := make([][]byte, len(ids))
	if !n.batching() { // in a batch, the attempt to create an epoch also reads it
		var err error
		if known, err = n.Guard.Read(context.Background(), n.appendEpochKeys(nil, ids)); err != nil {
			return nil, nil, err
		}
	}
	for i, id := range ids {
		epochs[i] = n.parseEpoch(epoch{id: id}, known[i])
	}
	for range maxEpochSwaps {
		u := n.planUpkeep(epochs, life, func(e *epoch) bool { return e.token == 0 })
		results, err := n.run(appendGets(u.steps, keys))
		if err != nil {
			return nil, nil, err
		}
		if values := valuesOf(u.apply(results)); version(epochs) != 0 {
			return epochs, values, nil
		}
	}
	return nil, nil, errEpochLost
}

func appendGets(steps []batch.Step, keys []string) []batch.Step {
	steps = slices.Grow(steps, len(keys))
	for _, key := range keys {
		steps = append(steps, getStep(key))
	}
	return steps
}

func valuesOf(results []batch.Result) [][]byte {
	values := make([][]byte, len(results))
	for i, result := range results {
		values[i] = result.Value
	}
	return values
}

// unchangedSince reports whether the journal shows that no scope of groups was invalidated
// after s. values are those of journalKeys, with or without the shards.
func (n *Node) unchangedSince(s *start, groups []group, values [][]byte) (bool, error) {
	c, fence, shards := clock(values[0]), n.parseEpoch(s.fence, values[1]), values[2:]
	switch {
	case s.tick == 0, c.series() != s.clock.token, fence.token != s.fence.token, n.timeline() != s.timeline:
		return false, nil
	case c.state() != clockRunning:
		return true, nil
	case len(shards) == 0:
		values, err := n.Guard.Read(context.Background(), n.journalKeys(groups))
		if err != nil {
			return false, err
		}
		return n.unchangedSince(s, groups, values)
	}
	for i, g := range groups {
		records, intact := parseShard(shards[i], c.series())
		if !intact {
			return false, n.newSeries()
		}
		if !records.covers(s.tick) || slices.ContainsFunc(g.ids, func(id scope.ID) bool { return records.lists(id, s.tick) }) {
			return false, nil
		}
	}
	return true, nil
}
