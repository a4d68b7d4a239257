package tier

import (
	"context"
	"slices"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/text"
	"github.com/routecache/routecache/core/internal/wire"
)

func (t *shared) Look(ctx context.Context, q *Query) View {
	if s, settled := t.l1.lookInCopies(q); settled {
		return s
	}
	return t.look(ctx, q, q.ToWrite)
}

func (t *shared) LookMany(ctx context.Context, qs []*Query) []View {
	found, reads, places := make([]View, len(qs)), []*cluster.Read(nil), []int(nil)
	for i, q := range qs {
		var settled bool
		if found[i], settled = t.l1.lookInCopies(q); !settled {
			found[i], reads, places = View{Basis: t.newBasis(q), Key: q.Key}, append(reads, t.newRead(q, q.Key, false)), append(places, i)
		}
	}
	if len(reads) > 0 {
		t.read(ctx, qs[0], reads...)
	}
	for n, i := range places {
		t.conclude(qs[i], &found[i], reads[n])
	}
	return found
}

// lookAgain replaces s with a look that can be written from. It does not ask a store that has failed s.
func (t *shared) lookAgain(ctx context.Context, q *Query, s *View) {
	if s.Err == nil {
		*s = t.look(ctx, q, true)
	} else {
		t.conclude(q, s, &cluster.Read{Err: s.Err})
	}
}

func (t *shared) newBasis(q *Query) Basis {
	b := newBasis(q, t.node.Ledger)
	b.trustUntil = b.Taken.Time + maxLag
	return b
}

func (t *shared) newRead(q *Query, key string, filling bool) *cluster.Read {
	return &cluster.Read{Name: t.name(key), Scopes: q.Scopes, Likely: q.Likely, Unkeyed: q.Layout == InPlace, Filling: filling, MaxBody: q.MaxBody}
}

// look reads a key's index together with the variant that the index last led to, so that
// an entry that varies also takes one round trip.
func (t *shared) look(ctx context.Context, q *Query, filling bool) View {
	s, base := View{Basis: t.newBasis(q)}, t.newRead(q, q.Key, filling)
	hash, read := memo.Hash(q.Key), base
	guess := text.Union(q.Vary, t.varyHints.Value(hash))
	if s.Key = q.VariantKey(guess); len(guess) == 0 {
		t.read(ctx, q, base)
	} else {
		read = t.newRead(q, s.Key, filling)
		t.read(ctx, q, base, read)
	}
	var names []string
	if base.Record != nil && base.Record.Kind == wire.Index {
		names = t.decode(q, q.Key, base, &s.Basis).Vary
	}
	if q.Vary = text.Union(q.Vary, names); base.Err == nil && !slices.Equal(q.Vary, guess) {
		t.varyHints.Put(hash, names)
		if s.Key, read = q.VariantKey(q.Vary), base; len(q.Vary) > 0 {
			read = t.newRead(q, s.Key, filling)
			t.read(ctx, q, read)
		}
	}
	t.conclude(q, &s, read)
	return s
}

// budget returns a context that ends once q's budget is spent.
func (t *shared) budget(ctx context.Context, q *Query) (context.Context, context.CancelFunc) {
	const maxTrips = 4
	if q.Budget == 0 || -clock.Since(q.Budget) > maxTrips*t.node.Timeout {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, -clock.Since(q.Budget))
}

func (t *shared) read(ctx context.Context, q *Query, reads ...*cluster.Read) {
	ctx, cancel := t.budget(ctx, q)
	defer cancel()
	t.node.Look(ctx, reads...)
}

// conclude completes s from the store's answer.
func (t *shared) conclude(q *Query, s *View, read *cluster.Read) {
	if read.Err != nil {
		*s = View{Basis: t.newBasis(q), Key: q.VariantKey(q.Vary), Err: read.Err}
	} else {
		s.From, s.garbage = stats.Shared, read.Filling && read.Bad != nil
		s.takeEpochs(read)
	}
	if read.Record != nil && q.Layout.holds(read.Record.Kind) {
		if en := t.decode(q, s.Key, read, &s.Basis); s.Taken.Time < en.Dies() {
			s.Entry = en
		}
	}
	if t.l1 != nil {
		t.l1.reconcile(q, s)
	}
}

// decode makes an entry of the record that was read under key.
func (t *shared) decode(q *Query, key string, read *cluster.Read, b *Basis) *Entry {
	r := read.Record
	r.Stored = min(r.Stored, clock.Now()) // the writer's clock may run ahead of this one
	en := q.Origin.NewEntry(r)
	if en.scopes = cluster.ScopesOf(r.Stamps); t.l1 != nil {
		en.size += len(read.Raw) // the entry holds on to it
		if len(r.Body) <= len(read.Raw) {
			en.size -= len(r.Body)
		}
		t.l1.keepCopy(key, en, en.scopes, *b, t.node.CopyOf(read))
	}
	return en
}
