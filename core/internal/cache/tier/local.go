package tier

import (
	"sync"
	"time"
	"unsafe"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/ledger"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/text"
	"github.com/routecache/routecache/core/internal/wire"
)

// LocalStore keeps decoded entries in this process's memory.
type LocalStore interface {
	GetEntry(key string) *Entry
	SetEntry(key string, en *Entry, ttl time.Duration) error
	DeleteEntry(key string)
}

// State is what the tiers on one [LocalStore] share besides its entries.
type State struct {
	Ledger *ledger.Ledger
	writes []sync.Mutex // each orders the writes to some keys and their variants
}

// NewState returns state with so many bytes for epochs, and so many locks for writes.
func NewState(maxBytes, locks int) *State {
	return &State{Ledger: ledger.New(maxBytes), writes: make([]sync.Mutex, locks)}
}

// Size is the memory that the state holds, in bytes.
func (s *State) Size() int { return s.Ledger.Size() + len(s.writes)*int(unsafe.Sizeof(sync.Mutex{})) }

// local is the work on a LocalStore that Memory and L1 have in common.
type local struct {
	store  LocalStore
	state  *State
	prefix string
}

// They differ in which entries they see, and in how they keep one.
type (
	peekFunc = func(key string, now int64) *Entry
	keepFunc = func(key string, en *Entry, scopes []scope.ID, b *Basis) error
)

func (l *local) lock(key string) *sync.Mutex {
	mu := &l.state.writes[memo.Hash(key)%uint64(len(l.state.writes))]
	mu.Lock()
	return mu
}

// Valid reports whether none of an entry's scopes has been invalidated. Until the next
// invalidation of anything, asking again costs two loads.
func (s *State) Valid(en *Entry) bool {
	position, checked := s.Ledger.Position(), en.checked.Load()
	if position != checked {
		if s.Ledger.Changed(en.scopes, checked) {
			return false
		}
		en.checked.Store(position)
	}
	return true
}

// Peek returns the entry under key unless it is dead or invalidated.
func (l *local) Peek(key string, now int64) *Entry {
	if en := l.store.GetEntry(key); en != nil && now < en.Dies() && l.state.Valid(en) {
		return en
	}
	return nil
}

// set stores an entry that was valid as of b.
func (l *local) set(key string, en *Entry, scopes []scope.ID, b *Basis) error {
	en.scopes = scopes
	en.checked.Store(b.position)
	lately := max(en.Stored, b.Taken.Time) // a little early only delays the freeing of a dead entry
	return l.store.SetEntry(key, en, time.Duration(max(en.Dies()-lately, 1)))
}

func (l *local) look(peek peekFunc, q *Query, b Basis) View {
	s := View{Basis: b, Key: q.Key, Entry: peek(q.Key, b.Taken.Time), From: stats.Local}
	if s.Entry != nil && s.Entry.Kind == wire.Index {
		q.Vary = text.Union(q.Vary, s.Entry.Vary)
	}
	if len(q.Vary) > 0 {
		s.Key = q.VariantKey(q.Vary)
		s.Entry = peek(s.Key, b.Taken.Time)
	}
	return s
}

func (l *local) save(peek peekFunc, keep keepFunc, q *Query, s *View, w *Write) reason.Reason {
	defer l.lock(q.Key).Unlock()
	if s.Invalidated(s.Scopes) {
		return reason.Invalidated
	}
	if q.Layout == InPlace && !w.Overwrite {
		if current := peek(w.Key, clock.Now()); current != nil && current != s.Entry {
			return reason.Invalidated
		}
	}
	if len(w.Record.Vary) > 0 {
		var old wire.Record
		if en := peek(q.Key, clock.Now()); en != nil && en.Kind == wire.Index {
			old.Vary, old.Variants = en.Vary, en.variants
		}
		index, displaced := nextIndex(&old, w.Key[len(l.prefix):], w.Key, w)
		if index == nil {
			return reason.Variants
		}
		if displaced != "" {
			l.store.DeleteEntry(displaced)
		}
		if err := keep(q.Key, q.Origin.NewEntry(index), q.Scopes, &s.Basis); err != nil {
			return reasonFor(err)
		}
	}
	return reasonFor(keep(w.Key, w.Entry, s.Scopes, &s.Basis))
}

func (l *local) Drop(q *Query, s *View) {
	defer l.lock(q.Key).Unlock()
	if l.store.GetEntry(s.Key) == s.Entry {
		l.store.DeleteEntry(s.Key)
	}
}
