// Package tier keeps entries and knows which of them have been invalidated. It has one
// interface, [Tier], and three implementations: [Memory], [Shared] and [L1].
package tier

import (
	"context"
	"errors"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/histogram"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// Tier is a place where entries live. It returns no entry that has been invalidated, but
// may return one that is stale. A store's failure is no error of a look: it is noted in the
// [Snapshot], and a fill from that snapshot does without the store.
type Tier interface {
	// Prefix is what every key must start with.
	Prefix() string

	// Peek returns the entry under key if this process has it in memory. It does not
	// allocate, and does not keep key.
	Peek(key string, now int64) *Entry
	// PeekIsExact reports whether Peek knows of every invalidation, on any node.
	PeekIsExact() bool
	// Look finds the entry for q.
	Look(ctx context.Context, q *Query) Snapshot
	// LookMany is Look, in one round trip, for keys that have no variants.
	LookMany(ctx context.Context, qs []*Query) []Snapshot

	// Resume makes s fit for a caller who has just become a leader. It looks again,
	// unless that is better left until the caller has the lease.
	Resume(ctx context.Context, q *Query, s *Snapshot)
	// Reread replaces s with a new look that takes no copy's word. It does not ask a
	// store that has just failed s.
	Reread(ctx context.Context, q *Query, s *Snapshot)
	// Prepare is called just before a run. It makes sure that the epochs of s exist, and
	// that an invalidation of anything from now on can be found out.
	Prepare(q *Query, s *Snapshot)

	// Lease returns a claim on the right to fill from s, or nil if there is no other
	// node to ask. If the claim is won already, s has been replaced by a look under it.
	Lease(ctx context.Context, q *Query, s *Snapshot) *Lease
	// Leased reports whether some node holds that lease, and returns its note.
	Leased(ctx context.Context, s *Snapshot) (held bool, note string, err error)
	// Recall looks for an entry that was filled at the epochs of an earlier look.
	Recall(ctx context.Context, q *Query, earlier *Snapshot) Snapshot
	// ForWaiters returns an entry in the form in which a lease's holder hands it over.
	ForWaiters(q *Query, s *Snapshot, w *Write) *wire.Record
	// HandedOver looks for what a generation of the lease for an earlier look has left.
	HandedOver(ctx context.Context, q *Query, earlier *Snapshot, lease *Lease, generation uint64) Snapshot

	// Save stores the result of a run that began at s, or says why it did not.
	Save(q *Query, s *Snapshot, w *Write) reason.Reason
	// Verify does for a result that is not stored what Save does besides storing: it
	// finds out whether the scopes given to [Basis.Depend] were invalidated meanwhile.
	Verify(q *Query, s *Snapshot)
	// Drop removes the entry that s found, unless it has been replaced.
	Drop(q *Query, s *Snapshot)
	// Invalidate gives each scope a new epoch. tags says that a run may name them late.
	Invalidate(ids []scope.ID, tags bool) error

	// History returns the record about key that outlives its entries, or nil.
	History(ctx context.Context, key string) (*wire.Record, error)
	// SaveHistory replaces that record.
	SaveHistory(key string, r *wire.Record) error
	// UpdateHistory replaces it, in one step, by what change makes of it. Nil stands for
	// no record. change may be called more than once.
	UpdateHistory(key string, change func(old *wire.Record) *wire.Record) error
	// Exclusive calls work unless another node is doing so for key. The context of work
	// ends if another node takes over.
	Exclusive(ctx context.Context, key string, work func(context.Context)) error

	// Health does no I/O.
	Health() Health
	// Close stops the tier's goroutines.
	Close() error
}

// Lease is one node's claim on the right to run a handler or loader.
type Lease = cluster.Lease

// Query says what to look for.
type Query struct {
	// Key leads to the entry or, if that has variants, to their index.
	Key    string
	Scopes []scope.ID
	Layout Layout
	Origin *Origin
	Policy Policy
	// Vary has the names that are known to pick the variant, sorted. A look adds those of
	// the index.
	Vary []string

	// MaxBody limits what a compressed body may grow to.
	MaxBody int
	// Life is how long the entry is expected to be kept.
	Life time.Duration
	// Budget is until when a store on the network may be asked, or zero for no limit.
	Budget int64
	// CopiesAfter refuses a copy unless the store has vouched for it since then.
	CopiesAfter int64
	// PreferStore takes a copy only if the store is down.
	PreferStore bool
}

// Policy is what a caller knows about its entries and the layers below do not.
type Policy interface {
	// Variant returns the key of the caller's entry among those that vary on names.
	Variant(names []string) string
	// Accepts reports whether the caller can use an entry, whatever its age. One that it
	// cannot use is filled again.
	Accepts(*Entry) bool
	// ForOthers reports whether an entry is sound, but only for other callers of the key.
	ForOthers(*Entry) bool
}

// VariantKey is the key of the caller's entry if it varies on names, which may be none.
func (q *Query) VariantKey(names []string) string {
	if len(names) == 0 {
		return q.Key
	}
	return q.Policy.Variant(names)
}

// Layout is how an entry's place follows from its key.
type Layout uint8

const (
	// ByEpoch makes the epochs part of the place in a shared store, so that a write needs
	// no condition.
	ByEpoch Layout = iota
	// InPlace gives a key one place. Any look is then one round trip, and a write loses to
	// one that came after its own look.
	InPlace
)

func (l Layout) holds(kind wire.Kind) bool {
	if l == InPlace {
		return kind == wire.Value || kind == wire.Sealed || kind == wire.Failure
	}
	return kind == wire.Response
}

// Write is an entry to store.
type Write struct {
	Key    string // of the variant
	Record *wire.Record
	Entry  *Entry // made from Record
	// Overwrite makes an [InPlace] write win over any other.
	Overwrite bool
	// LateKeys are those of the scopes named by the run that are keys, and not tags.
	LateKeys []scope.ID
	// Stamped says that Record has its stamps, from its write under another key.
	Stamped bool
}

// Health is the state of a tier's store. It is zero for a store in memory. Shared is only for
// telling the user: no layer decides by it how to get or fill.
type Health struct {
	Shared, BreakerOpen  bool
	FailureLogged        bool // the log already says why writes fail
	Errors               uint64
	PendingInvalidations int
	Latency              *histogram.Histogram
}

// ErrTooLarge is a store's refusal of a value.
var ErrTooLarge = errors.New("routecache: value too large for the store")

func reasonFor(err error) reason.Reason {
	switch {
	case err == nil:
		return reason.None
	case errors.Is(err, ErrTooLarge):
		return reason.StoreSize
	}
	return reason.StoreError
}
