package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// Begin gives every scope an epoch, and notes where the journal stands. It is called on a read that
// was Filling just before the handler runs, for an entry that is expected to be kept for life.
func (r *Read) Begin(ctx context.Context, life time.Duration) error {
	n := r.node
	epochs := append(slices.Clip(r.epochs), r.clock)
	if err := n.extend(ctx, epochs, min(life, provisionalLife)); err != nil {
		return err
	}
	if r.clock, r.tick = epochs[copy(r.epochs, epochs)], firstTick; r.Version == 0 {
		n.locate(r)
	}
	if c := clockValue(r.clock.raw); c.state() == clockRunning {
		if r.tick = tickOf(c); !r.advanced {
			r.tick = n.advance(ctx, slices.Clone(c))
		}
	}
	if l := r.lease; l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.epochs = epochs
	}
	return nil
}

// advance is shared by the fills that have read the clock together. What an earlier one reached is
// no guide, since the store may have gone back in time.
type advance struct {
	done chan struct{}
	tick uint64 // readable once done is closed
}

// advance returns a tick that the clock has reached, and if it can, one beyond that of c.
// A swap that loses needs no second try: the clock has then moved on or is of another series.
func (n *Node) advance(ctx context.Context, c clockValue) uint64 {
	a := &advance{make(chan struct{}), tickOf(c)}
	if other, joined := n.advances.LoadOrStore(string(c), a); joined {
		<-other.(*advance).done
		return other.(*advance).tick
	}
	defer close(a.done)
	defer n.advances.Delete(string(c))
	n.lastClock.Store(&c)
	// Without the swap, some earlier invalidations count too.
	if _, err := n.Guard.Run(ctx, swap(c, set(n.clockKey, appendTick(c.header(), tickOf(c)+1), c.ttl()))); err == nil {
		a.tick++
	}
	return a.tick
}

// Stamp returns the stamps for an entry that was filled after r had begun, lives for
// life, and also depends on the tags in late. It returns none if one of those was, or may
// have been, invalidated since. The entry's write makes the epochs last that long.
func (r *Read) Stamp(late []scope.ID, life time.Duration) ([]wire.Stamp, error) {
	n := r.node
	r.stamped, r.life = slices.Clone(r.epochs[:len(r.Scopes)]), life
	// If the Likely scope has moved, the entry is void. That does no harm unless a later run has stored one.
	if l := r.lease; len(late) == 1 && late[0] == r.LikelyEpoch().Scope && l != nil && !l.released.Load() {
		r.stamped = append(r.stamped, r.epochs[find(r.epochs, r.Likely, len(r.Scopes))])
	} else if len(late) > 0 {
		n.late.remember(r.Name, late)
		epochs, valid, err := n.checkLate(r, late, life)
		if !valid {
			return nil, err
		}
		r.stamped = append(r.stamped, epochs...)
	}
	return lists.Map(r.stamped, func(e epoch) wire.Stamp { return wire.Stamp{Scope: e.id, Epoch: e.token} }), nil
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
	unread := slices.DeleteFunc(slices.Clone(late), func(id scope.ID) bool { return before[id] != 0 })
	var journalKeys []string
	if len(unread) > 0 {
		journalKeys = n.journalKeys(unread)
	}
	// In a batch, the attempt to create an epoch also reads it.
	now := &Read{Scopes: late, Unkeyed: true, ask: late}
	if n.Store.Batch != nil && !n.Store.Sharded {
		n.absorb(now, make([][]byte, len(late)))
	} else if n.finish(context.Background(), now); now.Err != nil {
		return nil, false, now.Err
	}
	epochs := now.epochs
	values, err := n.maintain(context.Background(), epochs, life, func(e epoch) bool { return e.token == 0 }, journalKeys...)
	if err != nil || slices.ContainsFunc(epochs, func(e epoch) bool { return before[e.id] != 0 && before[e.id] != e.token }) {
		return nil, false, err
	}
	if len(unread) == 0 {
		return epochs, true, nil
	}
	c, shards := clockValue(values[0]), values[1:]
	if r.tick == 0 || c.series() != r.clock.token || n.timeline() != r.timeline {
		return nil, false, nil
	}
	for i := 0; c.state() == clockRunning && i < len(unread); i++ {
		if s := shard(shards[i]); !s.belongsTo(c.series()) {
			return nil, false, n.newSeries()
		} else if !s.covers(r.tick) || s.lists(unread[i], r.tick) {
			return nil, false, nil
		}
	}
	return epochs, true, nil
}
