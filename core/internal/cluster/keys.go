package cluster

import (
	"slices"

	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// A loader may name further keys when it ends, so the invalidation of a key goes into the
// journal as that of a tag does. Nodes of the first release do not record it. But they give
// the key's epoch a wholly random token, while those made here start with tokenMark.
const (
	tokenMark     = 0xC5A7
	tokenMarkFrom = 48
)

func epochToken() uint64 { return tokenMark<<tokenMarkFrom | token()>>(64-tokenMarkFrom) }

// MayHaveMissed reports whether one of the keys that were named late for the fill r may have
// been invalidated behind the journal's back. The node's next look reads their epochs first,
// so the next fill is in no doubt.
func (r *Read) MayHaveMissed(keys []scope.ID, stamps []wire.Stamp) bool {
	return slices.ContainsFunc(stamps, func(s wire.Stamp) bool {
		if s.Epoch>>tokenMarkFrom == tokenMark || !slices.Contains(keys, s.Scope) {
			return false
		}
		before := find(r.epochs, s.Scope, 0)
		return before < 0 || r.epochs[before].token != s.Epoch
	})
}

// Agrees reports whether stamps has the epochs that r found for its own scopes.
func (r *Read) Agrees(stamps []wire.Stamp) bool {
	return !slices.ContainsFunc(r.epochs[:len(r.Scopes)], func(e epoch) bool {
		return !slices.Contains(stamps, wire.Stamp{Scope: e.id, Epoch: e.token})
	})
}
