package cache

import (
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/stats"
)

// Fill is one caller's turn to run a handler or loader for one key. Its holder must end it
// with Store, Fail, Pass, Decline or Abandon. Only the first of those counts.
type Fill struct {
	Query *Query
	// Began is when the fill started running.
	Began int64

	cache   *Cache
	state   atomic.Uint32
	seen    tier.Snapshot // the last look, which the run builds on
	flight  flight        // in no shard if nobody can wait for this fill
	lease   *tier.Lease
	purpose Purpose
	run     atomic.Pointer[Run] // from its start until the fill ends
}

// The states of a fill. It passes through them in this order, and may skip running.
const (
	acquiring uint32 = iota // it waits for the lease, in acquire
	running                 // the caller has it
	ended                   // the lease is released and the waiters have their result
)

// ending is the way in which a fill ended.
type ending uint8

const (
	abandoned ending = iota // the run came to nothing, so a waiter takes over
	found                   // the store had the entry after all, so nothing ran
	filled                  // the run made an entry, which may not have been stored
	failed                  // the run failed; waiters share the entry or error, if there is one
	passed                  // the result is for its own caller, so waiters run side by side
	declined                // the key is not this cache's to fill
)

// result is what a fill leaves for its waiters.
type result struct {
	ending ending
	class  Class // of the waiters that it concerns; the others look again
	entry  *Entry
	source stats.Source
	err    error

	// The result is of the variant key, among those that vary on these names.
	vary []string
	key  string

	basis       tier.Basis
	invalidated bool // or may have been, since basis
}

// note is what a fill leaves in its lease, for the waiters on other nodes.
type note struct {
	state cluster.State
	ttl   time.Duration
}

var (
	// takeOver has one of them run, unless they find an entry.
	takeOver = note{}
	// doNotWait has each of them run.
	doNotWait = note{cluster.Pass, time.Second}
)

func (f *Fill) start() {
	f.cache.tier.Begin(&f.Query.Query, &f.seen)
	f.Began = clock.Now()
	f.state.CompareAndSwap(acquiring, running)
}

// Ended reports whether the fill has ended.
func (f *Fill) Ended() bool { return f.state.Load() == ended }

// Leads reports whether other callers may be waiting for the fill.
func (f *Fill) Leads() bool { return f.flight.shard != nil }

// Purpose is why the fill runs.
func (f *Fill) Purpose() Purpose { return f.purpose }

// HasFallback reports whether the stale entry may stand in for a failure of the run.
func (f *Fill) HasFallback() bool {
	return f.Query.coversError(f.seen.Entry) || f.purpose == InForeground && f.Query.servableStale(f.seen.Entry)
}

// Stale returns the entry that the fill is to replace, or nil, and where that was found.
func (f *Fill) Stale() (*Entry, stats.Source) { return f.seen.Entry, f.seen.Source }

// Trouble says what has gone wrong with the store, if anything has.
func (f *Fill) Trouble() reason.Reason { return f.seen.Trouble() }

// end releases the lease and the waiters. With an abandoned result, it may be called from
// any goroutine.
func (f *Fill) end(r *result, n note) {
	if f.state.Swap(ended) == ended {
		return
	}
	f.leaveRun()
	if f.lease != nil {
		f.lease.Release(n.state, n.ttl)
	}
	if !f.Leads() {
		return
	}
	if r.ending != abandoned {
		if r.basis = f.seen.Basis; r.key == "" {
			r.vary, r.key = f.Query.Vary, f.seen.Key
		}
	}
	f.flight.finish(r)
}

// Abandon lets one waiter take over.
func (f *Fill) Abandon() { f.end(&result{}, takeOver) }

// Decline tells the waiters that the key is not this cache's to fill.
func (f *Fill) Decline() { f.end(&result{ending: declined}, takeOver) }

// Failure is a run that failed. The waiters share its Entry and Err. If it has neither, each
// of them runs for itself.
type Failure struct {
	Entry *Entry
	Err   error
	Tags  []string // that the run named
}

// Fail ends a fill whose run failed.
func (f *Fill) Fail(failure Failure) {
	failure = f.withDependencies(failure)
	r := result{ending: failed, entry: failure.Entry, err: failure.Err}
	if r.entry != nil {
		r.vary, r.key = r.entry.Vary, f.Query.VariantKey(r.entry.Vary)
	}
	// With too many tags to check, it is only for those who were waiting before the run.
	if r.invalidated = len(failure.Tags) > MaxTags; !r.invalidated && f.Leads() {
		for _, tag := range failure.Tags {
			f.seen.Depend(f.cache.Space.Tag(tag))
		}
		f.cache.tier.Verify(&f.Query.Query, &f.seen)
	}
	if f.purpose != ForMiss {
		f.end(&r, f.backOff(false))
	} else {
		f.end(&r, takeOver)
	}
}

// Pass ends a fill whose result is not for the other callers of a class. If that is
// everyone, the stale entry is dropped, since its source no longer stands by it.
func (f *Fill) Pass(class Class) {
	if class != Everyone {
		f.end(&result{ending: passed, class: class}, takeOver)
	} else if !f.Ended() {
		f.DropStale()
		f.end(&result{ending: passed}, doNotWait)
	}
}

// DropStale removes the entry that the fill was to replace.
func (f *Fill) DropStale() {
	if f.seen.Entry != nil {
		f.cache.tier.Drop(&f.Query.Query, &f.seen)
	}
}
