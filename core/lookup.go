package routecache

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// tickets orders events in this process, more finely than any clock.
var tickets atomic.Uint64

// lookup is one caller's search for a response or a value.
type lookup struct {
	cfg      *config
	route    *route
	key      string
	scopes   []scope.ID
	tags     []string // those among scopes
	losesTag bool     // so the response could not be invalidated, and is not stored
	value    bool

	header Fields   // picks a response's variant
	query  string   // picks it too; empty unless the key may lack some of it
	facts  *facts   // the request's, until it is answered or runs the handler; nil for a value
	vary   []string // the names known so far to pick it, sorted
	head   bool     // a HEAD request

	force    bool
	maxAge   httpspec.Delta
	minFresh time.Duration
	inFill   int64             // when the fill that asks began, or zero
	accept   func(*Entry) bool // nil accepts all

	ticket  uint64
	arrived int64
	budget  int64 // until when the shared store may be asked; zero for no limit
}

func (q *lookup) arrive() { q.ticket, q.arrived = tickets.Add(1), now() }

// own copies what the lookup has borrowed from the request.
func (q *lookup) own() { q.header, q.query, q.facts = q.header.clone(), strings.Clone(q.query), nil }

// variantKey is the key of the entry for this request among those that vary on names.
func (q *lookup) variantKey(names []string) string {
	if len(names) == 0 {
		return q.key
	}
	return string(q.cfg.appendVariant([]byte(q.key), names, q.header, q.query))
}

// within reports whether en is of use and expired less than grace ago.
func (q *lookup) within(en *Entry, grace time.Duration) bool {
	t := now()
	return en != nil && t+int64(q.minFresh) < en.expires+int64(grace) &&
		(!q.maxAge.Set || en.age(t) <= q.maxAge.Value) && q.accepts(en)
}

func (q *lookup) accepts(en *Entry) bool { return q.accept == nil || q.accept(en) }

func (q *lookup) fresh(en *Entry) bool { return !q.force && q.within(en, 0) }

func (q *lookup) servableStale(en *Entry) bool {
	wantsFresh := q.force || q.minFresh > 0 || q.maxAge.Set && !q.value // RFC 9111, section 5.2.1.1
	return !wantsFresh && en != nil && en.head.swr > 0 && q.within(en, en.head.swr)
}

// coversError reports whether en may stand in for a failure.
func (q *lookup) coversError(en *Entry) bool {
	return en != nil && en.head.sie > 0 && q.within(en, en.head.sie)
}

// view is what one look at the stores found.
type view struct {
	key   string // of the request's variant
	entry *Entry // valid, perhaps stale
	tier  Tier

	// When the look began.
	ticket   uint64
	position uint64
	at       int64

	read *cluster.Read // nil unless the shared store answered
	down error         // why it did not, if it was asked
	last uint64        // the version that it gave before it failed
}

func (v *view) version() uint64 {
	if v.read == nil {
		return v.last
	}
	return v.read.Version
}

func (e *Engine) newView() view {
	return view{ticket: tickets.Add(1), position: e.state.ledger.Position(), at: now()}
}

// look asks the local store and then, unless that settles it, the shared one.
func (e *Engine) look(ctx context.Context, q *lookup) view {
	if v, settled := e.lookLocal(q); settled {
		return v
	}
	return e.lookShared(ctx, q, false)
}

func (e *Engine) lookLocal(q *lookup) (v view, settled bool) {
	if e.local == nil {
		return v, false
	}
	v = e.newView()
	v.key, v.entry, v.tier = q.key, e.localEntry(q.key, v.at), TierLocal
	if v.entry != nil && v.entry.head.kind == wire.Index {
		q.vary = union(q.vary, v.entry.head.vary)
	}
	if len(q.vary) > 0 {
		v.key = q.variantKey(q.vary)
		v.entry = e.localEntry(v.key, v.at)
	}
	en := v.entry
	return v, e.node == nil || en != nil && !q.force && !q.maxAge.Set && v.at < en.expires+int64(en.head.swr) && q.trusts(en)
}

func (e *Engine) newRead(q *lookup, key string) *cluster.Read {
	r := &cluster.Read{Name: e.name(key), Scopes: q.scopes, Unkeyed: q.value, MaxBody: q.cfg.maxBody}
	if q.value {
		r.MaxBody = max(r.MaxBody, wire.MaxDeflated) // its writer may have had another MaxBodySize
	}
	return r
}

// lookShared reads a URL's index together with the variant that the index last
// led to, so that a varied response too takes one round trip.
func (e *Engine) lookShared(ctx context.Context, q *lookup, filling bool) view {
	v, base := e.newView(), e.newRead(q, q.key)
	hash, guess, read := memo.Hash(q.key), q.vary, base
	if hint := e.varyHints.Get(hash); hint != nil {
		guess = union(guess, *hint)
	}
	base.Filling = filling
	if v.key = q.variantKey(guess); len(guess) == 0 {
		e.readShared(ctx, q, base)
	} else {
		read = e.newRead(q, v.key)
		read.Filling = filling
		e.readShared(ctx, q, base, read)
	}
	var names []string
	if base.Record != nil && base.Record.Kind == wire.Index {
		names = e.adopt(q, q.key, base, &v).head.vary
	}
	if q.vary = union(q.vary, names); base.Err == nil && !slices.Equal(q.vary, guess) {
		e.varyHints.Put(hash, names)
		if v.key, read = q.variantKey(q.vary), base; len(q.vary) > 0 {
			read = e.newRead(q, v.key)
			read.Filling = filling
			e.readShared(ctx, q, read)
		}
	}
	e.conclude(q, read, &v)
	return v
}

// conclude completes v from the shared store's answer, or from the L1 if it gave none.
func (e *Engine) conclude(q *lookup, read *cluster.Read, v *view) {
	if read.Err != nil {
		*v = e.lookWithout(q, read.Err)
		return
	}
	v.read, v.tier = read, TierShared
	if r := read.Record; r != nil && (r.Kind == wire.Response && !q.value || (r.Kind == wire.Value || r.Kind == wire.Failure) && q.value) {
		if en := e.adopt(q, v.key, read, v); v.at < en.dies() {
			v.entry = en
		}
	}
}

// lookWithout is a look while the shared store is down.
func (e *Engine) lookWithout(q *lookup, down error) view {
	v, _ := e.lookLocal(q)
	if e.local == nil {
		v = e.newView()
		v.key = q.variantKey(q.vary)
	}
	if v.down = down; v.entry != nil && !q.trusts(v.entry) {
		v.entry = nil
	}
	return v
}

// adopt makes an entry of a record from the shared store, and copies it to the L1.
func (e *Engine) adopt(q *lookup, key string, read *cluster.Read, v *view) *Entry {
	r := shift(*read.Record, -wallOffset())
	// The writer's clock may run ahead of this one.
	r.Stored = min(r.Stored, now())
	en := newEntry(r, q.route)
	if en.scopes = scopesOf(r.Stamps, q.scopes); e.local != nil {
		en.size += len(read.Raw) // the entry holds on to it
		if len(r.Body) <= len(read.Raw) {
			en.size -= len(r.Body)
		}
		e.keepCopy(key, en, en.scopes, v, cluster.CopyOf(read.Key, read.Raw, r.Stamps))
	}
	return en
}

// lookMany looks up values in one round trip.
func (e *Engine) lookMany(ctx context.Context, qs []*lookup) []view {
	views := make([]view, len(qs))
	var reads []*cluster.Read
	var places []int
	for i, q := range qs {
		e.startBudget(ctx, q)
		var settled bool
		if views[i], settled = e.lookLocal(q); !settled {
			views[i] = e.newView()
			views[i].key = q.key
			reads, places = append(reads, e.newRead(q, q.key)), append(places, i)
		}
	}
	if len(reads) > 0 {
		e.readShared(ctx, qs[0], reads...)
	}
	for n, i := range places {
		e.conclude(qs[i], reads[n], &views[i])
	}
	return views
}
