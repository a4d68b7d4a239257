package cluster

import (
	"slices"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
)

// lateScopes remembers, by name, the scopes that an entry has besides those of its query. A look
// then reads their epochs with the entry, so a wrong list costs at most a round trip. A list is
// kept in pieces of bounded size, and ends with the first that is not full.
type lateScopes struct{ pieces memo.Table[[]scope.ID] }

const pieceSize = 32

func (l lateScopes) get(name string) (ids []scope.ID) {
	for key := memo.Hash(name); ; key++ {
		piece := l.pieces.Value(key)
		if ids = append(ids, piece...); len(piece) < pieceSize {
			return ids
		}
	}
}

func (l lateScopes) remember(name string, ids []scope.ID) {
	for key, from := memo.Hash(name), 0; from <= len(ids); key, from = key+1, from+pieceSize {
		l.pieces.Put(key, slices.Clone(ids[from:min(from+pieceSize, len(ids))]))
	}
}
