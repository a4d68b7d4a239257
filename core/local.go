package routecache

import (
	"encoding/binary"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/ledger"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// maxLag is how long an L1 entry is served after the shared store last vouched for it.
const maxLag = int64(time.Second)

// LocalState is what the engines on one [LocalStore] share besides its entries:
// the epochs, and the fills in progress.
type LocalState struct {
	ledger  *ledger.Ledger
	flights []flightShard

	mu       sync.Mutex
	prefixes []string
}

// NewLocalState returns state whose epochs take at most maxBytes, or 128 bytes if
// that is more. Each 18 bytes remember one recent invalidation; forgetting one can
// only drop entries early. The rest of the state takes up to 8 KiB.
func NewLocalState(maxBytes int) *LocalState {
	return &LocalState{ledger: ledger.New(maxBytes), flights: make([]flightShard, min(max(maxBytes>>10, 1), 256))}
}

// Size is the memory that the state holds, in bytes.
func (s *LocalState) Size() int {
	return s.ledger.Size() + len(s.flights)*int(unsafe.Sizeof(flightShard{}))
}

// namespace returns a short stand-in for a key prefix.
func (s *LocalState) namespace(prefix string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.prefixes, prefix) {
		s.prefixes = append(s.prefixes, prefix)
	}
	return string(binary.AppendUvarint(nil, uint64(slices.Index(s.prefixes, prefix))))
}

// lock orders the writes to one key and its variants.
func (s *LocalState) lock(key string) *sync.Mutex {
	mu := &s.shard(key).writing
	mu.Lock()
	return mu
}

// valid reports whether none of the entry's scopes has been invalidated. Until the
// next invalidation, asking again costs two loads.
func (s *LocalState) valid(en *Entry) bool {
	position, checked := s.ledger.Position(), en.checked.Load()
	if position == checked {
		return true
	}
	if s.ledger.Changed(en.scopes, checked) {
		return false
	}
	en.checked.Store(position)
	return true
}

// localEntry returns the valid entry under key, which may be stale, or nil.
func (e *Engine) localEntry(key string, t int64) *Entry {
	en := e.local.GetEntry(key)
	if en == nil || t >= en.dies() || !e.state.valid(en) {
		return nil
	}
	if e.node != nil {
		left := en.more.trusted.Load() - t
		if left <= 0 {
			return nil
		}
		if left < maxLag/2 {
			e.askToConfirm(en)
		}
	}
	return en
}

// keep puts an entry that was valid as of v into the local store.
func (e *Engine) keep(key string, en *Entry, scopes []scope.ID, v *view) error {
	en.scopes = scopes
	en.checked.Store(v.position)
	return e.local.SetEntry(key, en, time.Duration(max(en.dies()-now(), 1)))
}

// keepCopy puts an entry that was valid as of v into the L1, if there is one.
func (e *Engine) keepCopy(key string, en *Entry, scopes []scope.ID, v *view, c *cluster.Copy) {
	if e.local == nil {
		return
	}
	if en.more.copy = c; c != nil {
		en.size += 128 + len(c.Key) + 16*len(c.Stamps)
	}
	en.more.trusted.Store(v.at + maxLag)
	// An entry too large for the L1 is read from the shared store each time.
	_ = e.keep(key, en, append(slices.Clip(scopes), e.space.Copies(e.name(key))), v)
}

// isL1 reports whether the local store holds copies of a shared one's entries.
func (e *Engine) isL1() bool { return e.node != nil && e.local != nil }

// name is the part of a local key that is the same on every node.
func (e *Engine) name(key string) string { return key[len(e.prefix):] }

// scopesOf returns the scopes of stamps, which are usually those known already.
func scopesOf(stamps []wire.Stamp, known []scope.ID) []scope.ID {
	if slices.EqualFunc(stamps, known, func(s wire.Stamp, id scope.ID) bool { return s.Scope == id }) {
		return known
	}
	ids := make([]scope.ID, len(stamps))
	for i, stamp := range stamps {
		ids[i] = stamp.Scope
	}
	return ids
}
