package tier

import (
	"crypto/rand"
	"slices"
	"time"
	"unsafe"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// L1 returns a [Shared] tier that keeps copies in this process. node must use state's ledger.
//
// A copy is served for a second after the shared store last vouched for it, so the limit on
// lag rests on no message. A hit in the second half of that time has the copy confirmed in
// the background, so a hot entry never waits for the store.
func L1(node *cluster.Node, store LocalStore, state *State) Tier {
	prefix := "\xff" + rand.Text()[:8] // no other engine may take these copies for its own
	t := &l1{shared: newShared(node, prefix), copies: local{store, state, prefix}, unconfirmed: make(chan *Entry, maxUnconfirmed)}
	t.l1 = t
	node.Tasks.Go(t.confirmCopies)
	return t
}

type l1 struct {
	*shared
	copies      local
	unconfirmed chan *Entry
}

const (
	maxUnconfirmed     = 4096
	confirmBatch       = 128
	confirmBatchEpochs = 2048
	confirmGather      = 10 * time.Millisecond
)

func (t *l1) Peek(key string, now int64) *Entry {
	en := t.anyCopy(key, now)
	if en == nil || now-en.vouchedAt.Load() >= maxLag {
		return nil
	}
	if now-en.vouchedAt.Load() > maxLag/2 && en.original != nil && !en.confirming.Load() && en.confirming.CompareAndSwap(false, true) {
		select {
		case t.unconfirmed <- en:
		default:
		}
	}
	return en
}

// lookInCopies reports whether the shared store need not be asked. t is nil for a tier without an L1.
func (t *l1) lookInCopies(q *Query) (s View, settled bool) {
	if t == nil {
		return s, false
	}
	s = t.copies.look(t.Peek, q, t.newBasis(q))
	if s.Entry != nil && q.CopiesAfter != 0 && s.Entry.vouchedAt.Load() <= q.CopiesAfter {
		s.Entry = nil
	}
	return s, s.Entry != nil && !q.PreferStore && !q.ToWrite && s.Taken.Time < s.Entry.Expires+int64(s.Entry.StaleWhileRevalidate)
}

// Save keeps the entry in this process alone while the shared store is down, which still
// spares the database.
func (t *l1) Save(q *Query, s *View, w *Write) reason.Reason {
	answered, why := s.read != nil, t.shared.Save(q, s, w)
	if why == reason.StoreError {
		if here := t.copies.save(t.Peek, t.keep, q, s, w); !answered {
			return here
		}
	}
	return why
}

func (t *l1) Drop(q *Query, s *View) {
	t.shared.Drop(q, s)
	if !s.Entry.common {
		s.Entry.invalid.Store(true) // s may have a stand-in, which shares this with its copy
	}
	t.copies.Drop(q, s)
}

func (t *l1) keep(key string, en *Entry, scopes []scope.ID, b *Basis) error {
	t.keepCopy(key, en, scopes, *b, nil)
	return nil
}

// keepCopy keeps an entry that was valid as of b. Nobody else has the entry yet.
func (t *l1) keepCopy(key string, en *Entry, scopes []scope.ID, b Basis, original *cluster.Copy) {
	if en.common {
		en.Extras = &Extras{Tags: en.Tags}
		en.size += int(unsafe.Sizeof(Extras{}))
	}
	if en.original = original; original != nil {
		en.size += original.Size()
	}
	en.vouchedAt.Store(b.Taken.Time)
	// An entry that is too large for the L1 is read from the shared store each time.
	_ = t.copies.set(key, en, append(slices.Clip(scopes), t.copiesOf(key)), &b)
}

func (t *l1) confirmCopies() {
	for {
		select {
		case <-t.node.Tasks.Context().Done():
			return
		case en := <-t.unconfirmed:
			t.confirm(en)
		}
	}
}

// confirm asks the store about first, and the copies that are queued soon after it.
func (t *l1) confirm(first *Entry) {
	if len(t.unconfirmed) < confirmBatch {
		time.Sleep(confirmGather)
	}
	batch, originals := []*Entry{first}, []*cluster.Copy{first.original}
	for epochs := len(first.scopes); len(t.unconfirmed) > 0 && len(batch) < confirmBatch && epochs < confirmBatchEpochs; {
		en := <-t.unconfirmed
		batch, originals, epochs = append(batch, en), append(originals, en.original), epochs+len(en.scopes)
	}
	asked := clock.Now()
	for i, standing := range t.node.Confirm(originals) {
		switch en := batch[i]; standing {
		case cluster.Confirmed:
			en.vouchedAt.Store(asked)
			en.confirming.Store(false)
		case cluster.Invalidated:
			en.invalid.Store(true)
		}
	}
}
