package cache

import (
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/stats"
)

// ending is the way in which a fill ended. It decides what the waiters do next: those on this
// node in Cache.follow, and those on other nodes by the note that is left in the lease.
//
//	ending       waiters on this node                waiters on other nodes
//	withdrawn    one becomes the leader              one takes the lease
//	found        take the entry                      find it too
//	handedOver   take it, if it began after they came; else look again
//	stored       take the entry                      find it in the store
//	unstored     take the entry                      each node runs once
//	invalidated  take it, if it began after they came; else look again, on any node
//	failed       take a fallback, or the failure     each node runs once
//	absent       take the failure                    each node runs once
//	passed       each runs for itself                each runs for itself
//	abandoned    one takes over; after the second such run, each runs for itself
//	discarded    as abandoned, and the next run is not cancelled
//	declined     go where the leader went            one takes the lease
//
// A run that is too slow has not ended. See Cache.Overtake.
type ending uint8

const (
	withdrawn   ending = iota // nothing ran: the leader stopped waiting for the lease
	found                     // nothing ran: the store had the entry after all
	handedOver                // nothing ran: another node's run left an entry that is not stored
	stored                    // the run made an entry
	unstored                  // the store would not take it
	invalidated               // it was, or may have been, invalidated during the run
	failed                    // the run failed
	absent                    // the run found that there is no such thing
	passed                    // its result is for its own caller alone
	abandoned                 // it panicked, was cancelled or was cut short
	discarded                 // it was cancelled, but ran to its end
	declined                  // the key is not this cache's to fill
)

// maxRunsMissed is how many runs a caller waits for in vain before it does without them.
const maxRunsMissed = 2

// note is what a fill leaves in its lease.
type note struct {
	state cluster.State
	ttl   time.Duration
}

// noteFor returns the note for an ending. The zero note frees the lease.
func (f *Fill) noteFor(r *result) note {
	const whileTheyPoll = 2 * time.Second
	switch {
	case r.backoff > 0:
		return note{cluster.Failed, r.backoff}
	case r.ending == passed && r.class == Everyone, r.ending == unstored && f.seen.Err == nil:
		return note{cluster.Pass, time.Second}
	case r.ending == failed, r.ending == absent, r.ending == unstored:
		return note{cluster.Errored, whileTheyPoll}
	case r.ending == withdrawn && f.lease.Follows() == cluster.Errored:
		return note{cluster.Errored, whileTheyPoll} // not every node may have read it
	case r.ending == invalidated:
		return note{cluster.Outdated, whileTheyPoll}
	case r.ending == discarded:
		return note{cluster.Discarded, mustFinishFor}
	}
	return note{}
}

// result is what a fill leaves for its waiters.
type result struct {
	ending  ending
	class   Class // of the waiters that it concerns; the others look again
	entry   *Entry
	source  stats.Source
	err     error
	backoff time.Duration // after a refresh that came to nothing
	missed  int           // the runs that the leader had waited for in vain

	// The result is of the variant key, among those that vary on these names.
	vary []string
	key  string

	// These tell a waiter whether the result is recent enough.
	began      uint64 // a ticket taken before the run, or the look that found the entry
	basis      tier.Basis
	generation uint64      // of the lease that it was handed over under
	sightings  [2]sighting // of that lease, the earlier first
}

// hasAnswer reports whether some waiter may take r. Only then does r say what it is of.
func (r *result) hasAnswer() bool {
	return r.ending != withdrawn && r.ending != abandoned && r.ending != discarded && r.ending != declined
}

// sighting says that a generation of the lease had not yet been succeeded at a ticket. So any
// later generation began its run after the callers who had arrived by then.
type sighting struct{ generation, ticket uint64 }

// recentEnough keeps the first promise: a waiter takes r only if nothing was invalidated
// between the start of r's run and the waiter's arrival. seen is the waiter's own look.
func (r *result) recentEnough(q *Query, seen *tier.Snapshot) bool {
	// This also ensures progress: a waiter that refuses one result takes the next.
	if q.arrived.Ticket < r.began || cluster.Succeeds(r.generation, q.generation) {
		return !q.Demand.Force || r.ending != found
	}
	for _, s := range r.sightings {
		if q.arrived.Ticket < s.ticket {
			q.generation = s.generation
			break
		}
	}
	return !q.Demand.Force && r.basis.ValidFor(q.arrived, seen) == tier.Valid
}
