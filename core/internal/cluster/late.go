package cluster

import (
	"slices"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
)

// lateScopes remembers, by name, the scopes that an entry has besides those of its query. A
// look then reads their epochs with the entry. Longer lists have smaller tables, so that each
// table holds at most 8 MiB of them.
type lateScopes [3]struct {
	longest int
	table   memo.Table[[]scope.ID]
}

func newLateScopes() lateScopes {
	return lateScopes{
		{32, memo.New[[]scope.ID](1 << 15)},
		{256, memo.New[[]scope.ID](1 << 12)},
		{1024, memo.New[[]scope.ID](1 << 10)},
	}
}

func (l *lateScopes) get(name string) []scope.ID {
	hash := memo.Hash(name)
	for i := range l {
		if ids := l[i].table.Get(hash); ids != nil {
			return *ids
		}
	}
	return nil
}

func (l *lateScopes) remember(name string, ids []scope.ID) {
	hash, placed := memo.Hash(name), false
	for i := range l {
		if !placed && len(ids) <= l[i].longest {
			l[i].table.Put(hash, slices.Clone(ids))
			placed = true
		} else {
			l[i].table.Delete(hash)
		}
	}
}
