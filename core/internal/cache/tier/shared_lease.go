package tier

import (
	"context"
	"slices"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/wire"
)

func (t *shared) Lease(ctx context.Context, q *Query, s *Snapshot) *Lease {
	if won := t.claim(ctx, q, s); won != nil {
		return won
	}
	if t.establish(q, s); !s.mayAsk(q) {
		return nil
	}
	return t.node.ContendFor(s.read, q.Life)
}

// claim establishes s, wins the lease and looks again, in one round trip. It returns nil if the
// store cannot do that, or the lease was not free.
func (t *shared) claim(ctx context.Context, q *Query, s *Snapshot) *Lease {
	if !s.mayAsk(q) {
		return nil
	}
	next := Snapshot{Basis: t.newBasis(q), Key: s.Key}
	lease, read, err := t.node.Claim(ctx, s.read, q.Life)
	switch {
	case read == nil:
		s.Fail(err)
	case read.Record != nil && read.Record.Kind == wire.Index:
		t.Reread(ctx, q, s) // the entry has just turned out to have variants
	default:
		t.conclude(q, &next, read)
		next.garbage = read.Bad != nil
		*s = next
	}
	return lease
}

func (t *shared) Recall(ctx context.Context, q *Query, earlier *Snapshot) Snapshot {
	s, asked := Snapshot{Basis: earlier.Basis, Key: earlier.Key, Source: stats.Shared}, clock.Ticket()
	r := t.node.Recall(ctx, earlier.read).Record
	if r != nil && q.Layout.holds(r.Kind) && q.VariantKey(q.Vary) == earlier.Key {
		s.Entry, s.vouchedFor = q.Origin.NewEntry(fromWall(r)), asked
		s.Entry.scopes = scopesOf(r.Stamps, q.Scopes)
	}
	return s
}

// ForWaiters returns a record that names its variant, and has a stamp without an epoch for each
// scope that the run has added.
func (t *shared) ForWaiters(q *Query, s *Snapshot, w *Write) *wire.Record {
	r := toWall(w.Record)
	r.Header, r.Stamps, r.Variants = slices.Clone(r.Header), nil, []wire.Variant{{ID: variantID(t.name(w.Key))}}
	for _, id := range s.Scopes[len(q.Scopes):] {
		r.Stamps = append(r.Stamps, wire.Stamp{Scope: id})
	}
	return r
}

func (t *shared) HandedOver(ctx context.Context, q *Query, earlier *Snapshot, lease *Lease, generation uint64) Snapshot {
	r := lease.HandedOver(ctx, generation, q.MaxBody)
	if r == nil || !q.Layout.holds(r.Kind) || len(r.Variants) != 1 {
		return Snapshot{}
	}
	s := Snapshot{Basis: earlier.Basis, Key: q.VariantKey(r.Vary)}
	if r.Variants[0].ID != variantID(t.name(s.Key)) {
		return Snapshot{}
	}
	// The lease vouches for the version, but nothing does for what else the run depended on.
	if s.Entry = q.Origin.NewEntry(fromWall(r)); len(r.Stamps) > 0 {
		s.Spoil()
	}
	return s
}

func (t *shared) Leased(ctx context.Context, s *Snapshot) (bool, string, error) {
	if s.read == nil || s.Version == 0 {
		return false, "", nil
	}
	return t.node.Busy(ctx, t.node.LeaseKey(s.read.Name, s.Version))
}

func (t *shared) Exclusive(ctx context.Context, key string, work func(context.Context)) error {
	lease := t.node.Contend(t.node.LeaseKey(t.name(key), 0))
	defer func() {
		if lease.Release(cluster.Free, 0); lease.Won() {
			lease.Settle()
		}
	}()
	if state, err := lease.Try(ctx, cluster.Free); state != cluster.Won {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-lease.Lost():
		case <-t.tasks.Closing(): // the node is about to give the lease up
		case <-ctx.Done():
		}
		cancel()
	}()
	work(ctx)
	return nil
}
