package routecache

import (
	"iter"
	"sync"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/stats"
)

// Entry is a decoded response or value, as a [LocalStore] keeps it. Only the engine makes and
// reads one. A store may use nothing of it but Size, which is the memory that it holds, in bytes.
type Entry = tier.Entry

// LocalState is what the engines on one [LocalStore] share besides its entries:
// the epochs, and the fills in progress.
type LocalState struct {
	_ [0]func() // not comparable

	epochs  *tier.State
	flights *cache.Flights
	drops   stats.Drops
	sources sync.Map // see SourceState
}

// NewLocalState returns state whose epochs take at most maxBytes, or 128 bytes if
// that is more. Each 18 bytes remember one recent invalidation; forgetting one can
// only drop entries early; see [LocalState.Track]. The rest of the state takes up to 8 KiB.
func NewLocalState(maxBytes int) *LocalState {
	locks := min(max(maxBytes>>10, 1), 256)
	return &LocalState{epochs: tier.NewState(maxBytes, locks), flights: new(cache.Flights)}
}

// Track tells the state how to list its store's entries, and is called before the store is
// used. The state then checks them now and then, so that forgetting old invalidations drops
// none. entries yields one of so many parts of them, of about equal size. It may miss an entry
// that is being written, and must be safe for concurrent use.
func (s *LocalState) Track(entries func(part, parts int) iter.Seq[*Entry]) {
	s.epochs.Ledger.Sweep = func(part, parts int) {
		for en := range entries(part, parts) {
			s.epochs.Valid(en)
		}
	}
}

// Size is the memory that the state holds, in bytes.
func (s *LocalState) Size() int { return s.epochs.Size() }
