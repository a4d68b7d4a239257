package tier

import (
	"context"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// Memory returns the tier of a single process. Its ledger hears of every invalidation, so
// there is nothing to prepare or verify, and nobody to take a lease from.
func Memory(store LocalStore, state *State, prefix string) Tier {
	return &memory{local: local{store, state, state.shorten(prefix)}}
}

type memory struct {
	local
	oneNode
	histories Origin
}

func (t *memory) Prefix() string                    { return t.prefix }
func (t *memory) Peek(key string, now int64) *Entry { return t.get(key, now) }
func (*memory) PeekIsExact() bool                   { return true }

func (t *memory) keep(key string, en *Entry, scopes []scope.ID, b *Basis) error {
	return t.set(key, en, scopes, b)
}

func (t *memory) Look(_ context.Context, q *Query) Snapshot {
	return t.look(t, q, newBasis(q, t.state.Ledger))
}

func (t *memory) LookMany(ctx context.Context, qs []*Query) []Snapshot {
	found := make([]Snapshot, len(qs))
	for i, q := range qs {
		found[i] = t.Look(ctx, q)
	}
	return found
}

func (t *memory) Resume(ctx context.Context, q *Query, s *Snapshot) { *s = t.Look(ctx, q) }
func (t *memory) Reread(ctx context.Context, q *Query, s *Snapshot) { *s = t.Look(ctx, q) }

func (*memory) Prepare(*Query, *Snapshot) {}
func (*memory) Verify(*Query, *Snapshot)  {}
func (*memory) Health() Health            { return Health{} }
func (*memory) Close() error              { return nil }

func (t *memory) Save(q *Query, s *Snapshot, w *Write) reason.Reason { return t.save(t, q, s, w) }
func (t *memory) Drop(q *Query, s *Snapshot)                         { t.drop(q, s) }

func (t *memory) Invalidate(ids []scope.ID, _ bool) error {
	t.state.Ledger.Invalidate(ids...)
	return nil
}

func (t *memory) historyKey(key string) string { return t.prefix + "h" + key[len(t.prefix):] }

func (t *memory) History(_ context.Context, key string) (*wire.Record, error) {
	en := t.get(t.historyKey(key), clock.Now())
	if en == nil {
		return nil, nil
	}
	return &wire.Record{
		Stored: en.Stored, TTL: time.Duration(en.Expires - en.Stored),
		Changed: en.Changed, Changes: en.Changes, PastTTLs: en.PastTTLs, Body: en.Body,
	}, nil
}

func (t *memory) SaveHistory(key string, r *wire.Record) error {
	return t.set(t.historyKey(key), t.histories.NewEntry(r), nil, &Basis{})
}

// oneNode is the part of a tier that concerns other nodes, where there are none.
type oneNode struct{}

func (oneNode) Lease(context.Context, *Query, *Snapshot) *Lease         { return nil }
func (oneNode) Leased(context.Context, *Snapshot) (bool, string, error) { return false, "", nil }
func (oneNode) Recall(context.Context, *Query, *Snapshot) Snapshot      { return Snapshot{} }
func (oneNode) ForWaiters(*Query, *Snapshot, *Write) *wire.Record       { return nil }

func (oneNode) HandedOver(context.Context, *Query, *Snapshot, *Lease, uint64) Snapshot {
	return Snapshot{}
}

func (oneNode) Exclusive(ctx context.Context, _ string, work func(context.Context)) error {
	work(ctx)
	return nil
}
