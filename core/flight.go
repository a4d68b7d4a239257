package routecache

import (
	"sync"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
)

// flight is the one fill of a key that this process's other callers wait for.
type flight struct {
	shard *flightShard
	key   string

	// The shard's lock guards the rest.
	landing *landing // made for the first waiter, and never changed after that

	// What the leader's handler is working from.
	began    int64
	position uint64
	version  uint64
	since    uint64 // a ticket taken once version was known; zero until then
}

// landing is where a flight's waiters find its result.
type landing struct {
	done   chan struct{}
	result result // readable once done is closed
}

// flightShard holds the flights of some keys. Most often there is one at a time, which
// then costs no map.
type flightShard struct {
	mu    sync.Mutex
	first *flight
	more  map[string]*flight
	// writing orders the local store's writes to one key and its variants.
	writing sync.Mutex
}

func (s *flightShard) get(key string) *flight {
	if s.first != nil && s.first.key == key {
		return s.first
	}
	return s.more[key]
}

func (s *flightShard) add(f *flight) {
	switch {
	case s.first == nil:
		s.first = f
	case s.more == nil:
		s.more = map[string]*flight{f.key: f}
	default:
		s.more[f.key] = f
	}
}

// remove leaves alone a flight that has taken f's place.
func (s *flightShard) remove(f *flight) {
	if s.first == f {
		s.first = nil
	} else if s.more[f.key] == f {
		if delete(s.more, f.key); len(s.more) == 0 {
			s.more = nil
		}
	}
}

// ending is how a fill ended.
type ending uint8

const (
	abandoned       ending = iota // a waiter must take over
	found                         // the store had the entry after all
	filled                        // entry is the handler's, stored or not
	failed                        // entry or err, if either is set, may be shared
	uncacheable                   // waiters run side by side
	uncacheableHead               // only those that are HEAD requests do
	ceded                         // an inner middleware decides
)

// result is what a fill leaves for its waiters.
type result struct {
	ending ending
	entry  *Entry
	err    error

	view     view // that the leader had before its handler ran
	scopes   []scope.ID
	vary     []string
	key      string
	outdated bool
	// verified is a ticket taken before the scopes that waiters do not know of
	// were last checked in the shared store; zero if there are none.
	verified uint64
}

func (s *LocalState) shard(key string) *flightShard {
	return &s.flights[memo.Hash(key)%uint64(len(s.flights))]
}

// board returns the flight for v's key, and whether the caller is to lead it. With
// replace, it starts a new flight rather than join one whose result would be
// refused. That only saves time: suits alone keeps old results from waiters.
func (e *Engine) board(q *lookup, v *view, replace bool) (*flight, bool) {
	s := e.state.shard(v.key)
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.get(v.key)
	if old != nil && (!replace || !e.doomed(old, q, v)) {
		if old.landing == nil {
			old.landing = &landing{done: make(chan struct{})}
		}
		return old, false
	}
	if old != nil {
		s.remove(old)
	}
	f := &flight{shard: s, key: v.key, began: v.at, position: v.position}
	s.add(f)
	return f, true
}

func (e *Engine) doomed(f *flight, q *lookup, v *view) bool {
	switch {
	case f.since == 0:
		return false
	case v.read != nil:
		return v.ticket > f.since && v.read.Version != f.version
	case v.down != nil && q.arrived-f.began >= maxLag:
		return true
	}
	return e.state.ledger.Changed(q.scopes, f.position)
}

// suits reports whether a waiter, who saw v when it joined, may take r: that is,
// whether nothing was invalidated between the start of r's handler and the
// waiter's arrival.
func (e *Engine) suits(r *result, q *lookup, v *view) bool {
	switch {
	case q.ticket < r.view.ticket:
		// This also ensures progress: a waiter refused once takes the next result.
		return !q.force || r.ending != found
	case q.force, r.outdated, v.hurried():
		return false
	case v.read != nil:
		return r.ending != found && v.read.Version != 0 && v.read.Version == r.view.version() &&
			(r.verified == 0 || q.ticket < r.verified)
	case e.node != nil && q.arrived-r.view.at >= maxLag:
		return false // the store is down, and other nodes may have invalidated it
	}
	return !e.state.ledger.Changed(r.scopes, r.view.position)
}

// advance records the view that the leader is working from.
func (f *flight) advance(v *view) {
	f.shard.mu.Lock()
	defer f.shard.mu.Unlock()
	if version := v.version(); f.since == 0 || version != f.version {
		f.version, f.since = version, tickets.Add(1)
	}
	f.position, f.began = v.position, v.at
}

func (f *flight) land(r *result) {
	f.shard.mu.Lock()
	f.shard.remove(f)
	l := f.landing
	f.shard.mu.Unlock()
	if l != nil {
		l.result = *r
		close(l.done)
	}
}

func (s *LocalState) inFlight(key string) bool {
	shard := s.shard(key)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	return shard.get(key) != nil
}
