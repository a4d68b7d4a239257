package tier

import (
	"context"
	"slices"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

// Shared returns the tier of a store that other processes use too. It closes node.
func Shared(node *cluster.Node) Tier { return newShared(node, "") }

type shared struct {
	node      *cluster.Node
	prefix    string
	varyHints memo.Table[[]string] // by key: the names that its index last had
	tasks     *task.Group
	// copy, if it is set, is given each entry that has been read from the store or
	// written to it.
	copy func(key string, en *Entry, b Basis, original *cluster.Copy)
}

func newShared(node *cluster.Node, prefix string) *shared {
	return &shared{node: node, prefix: prefix, varyHints: memo.New[[]string](1 << 14), tasks: task.NewGroup()}
}

func (t *shared) Prefix() string          { return t.prefix }
func (*shared) Peek(string, int64) *Entry { return nil }
func (*shared) PeekIsExact() bool         { return false }

// name is the part of a key that is the same on every node.
func (t *shared) name(key string) string { return key[len(t.prefix):] }

func (t *shared) Invalidate(ids []scope.ID, tags bool) error { return t.node.Invalidate(ids, tags) }

func (t *shared) History(ctx context.Context, key string) (*wire.Record, error) {
	r, err := t.node.History(ctx, t.name(key))
	if r == nil {
		return nil, err
	}
	return fromWall(r), nil
}

func (t *shared) SaveHistory(key string, r *wire.Record) error {
	return t.node.PutHistory(t.name(key), toWall(r), r.TTL)
}

func (t *shared) Health() Health {
	g := t.node.Guard
	return Health{
		Shared: true, BreakerOpen: g.Open(), FailureLogged: g.Reported(),
		Errors: g.Errors.Load(), PendingInvalidations: t.node.Pending(), Latency: &g.Latency,
	}
}

func (t *shared) Close() error {
	t.tasks.Close()
	return t.node.Close()
}

// Records in the store are timed by the wall clock, and those in this process by its own.
// Both functions return a copy. They are short enough to inline, which keeps that off the heap.
func toWall(r *wire.Record) *wire.Record   { return shift(*r, 1) }
func fromWall(r *wire.Record) *wire.Record { return shift(*r, -1) }

func shift(r wire.Record, sign int64) *wire.Record {
	addWallOffset(&r, sign)
	return &r
}

func addWallOffset(r *wire.Record, sign int64) {
	offset := sign * clock.WallOffset()
	if r.Stored += offset; r.Changed != 0 {
		r.Changed += offset
	}
	r.Variants = slices.Clone(r.Variants)
	for i := range r.Variants {
		r.Variants[i].Until += offset
	}
}
