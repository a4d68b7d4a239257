package routecache

import (
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/cache/tier"
)

// Entry is a decoded response or value, as a [LocalStore] keeps it. Only the engine
// makes and reads one.
type Entry struct{ inner tier.Entry }

// Size is the memory that the entry holds, in bytes.
func (en *Entry) Size() int { return en.inner.Size() }

// LocalState is what the engines on one [LocalStore] share besides its entries:
// the epochs, and the fills in progress.
type LocalState struct {
	_ [0]func() // not comparable

	epochs  *tier.State
	flights *cache.Flights
}

// NewLocalState returns state whose epochs take at most maxBytes, or 128 bytes if
// that is more. Each 18 bytes remember one recent invalidation; forgetting one can
// only drop entries early. The rest of the state takes up to 8 KiB.
func NewLocalState(maxBytes int) *LocalState {
	locks := min(max(maxBytes>>10, 1), 256)
	return &LocalState{epochs: tier.NewState(maxBytes, locks), flights: cache.NewFlights(locks)}
}

// Size is the memory that the state holds, in bytes.
func (s *LocalState) Size() int { return s.epochs.Size() + s.flights.Size() }
