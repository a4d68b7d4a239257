package tier

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// Memory returns the tier of a single process. Its ledger hears of every invalidation, so
// there is nothing to prepare, and nobody to take a lease from.
func Memory(store LocalStore, state *State, prefix string) Tier {
	digest := binary.BigEndian.AppendUint64(nil, uint64(scope.Space(prefix).Values())) // which is short, and starts no other
	return &memory{local: local{store, state, string(digest)}}
}

type memory struct {
	local
	histories Origin
}

func (t *memory) Prefix() string { return t.prefix }

func (t *memory) Look(_ context.Context, q *Query) View {
	return t.look(t.Peek, q, newBasis(q, t.state.Ledger))
}

func (t *memory) LookMany(ctx context.Context, qs []*Query) []View {
	return lists.Map(qs, func(q *Query) View { return t.Look(ctx, q) })
}

// Acquire looks again, since the last leader may have stored its entry after the caller's look.
func (t *memory) Acquire(ctx context.Context, q *Query, s *View, c Contender) (Turn, bool) {
	switch *s = t.Look(ctx, q); {
	case ctx.Err() != nil && !c.Alone:
		return nil, false
	case c.takes(s.Entry):
		return nil, true
	}
	return soleTurn{}, false
}

func (*memory) Health() Health { return Health{} }
func (*memory) Close() error   { return nil }

func (t *memory) Save(q *Query, s *View, w *Write) reason.Reason {
	return t.save(t.Peek, t.set, q, s, w)
}

func (t *memory) Invalidate(ids []scope.ID, _ bool) error {
	t.state.Ledger.Invalidate(ids...)
	return nil
}

func (t *memory) History(_ context.Context, key string, change func(*wire.Record) *wire.Record) (old *wire.Record, err error) {
	defer t.lock(key).Unlock()
	key = t.prefix + "h" + key[len(t.prefix):]
	if en := t.Peek(key, clock.Now()); en != nil {
		old = &wire.Record{
			Stored: en.Stored, TTL: time.Duration(en.Expires - en.Stored),
			Changed: en.Changed, Changes: en.Changes, PastTTLs: en.PastTTLs, Body: en.Body,
		}
	}
	if change == nil {
		return old, nil
	}
	if next := change(old); next != nil {
		return old, t.set(key, t.histories.NewEntry(next), nil, &Basis{})
	}
	t.store.DeleteEntry(key)
	return old, nil
}

func (*memory) Exclusive(ctx context.Context, _ string, work func(context.Context)) error {
	work(ctx)
	return nil
}
