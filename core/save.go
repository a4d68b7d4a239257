package routecache

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/adaptive"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// maxSwaps bounds the attempts at one conditional write.
const maxSwaps = 8

// draft is what a handler or loader produced.
type draft struct {
	wire.Record                // without its times; Tags are those the handler declared
	adapt       *adaptive.Rule // nil unless the lifetime is adaptive
	unstored    reason.Reason
}

// complete stores d, hands it to the waiters, and says why if it was not stored.
func (f *fill) complete(d *draft) (*Entry, reason.Reason) {
	e, q := f.e, f.q
	r := result{ending: filled, scopes: q.scopes, vary: d.Vary, key: q.variantKey(d.Vary)}
	tags := q.tags
	for _, tag := range d.Tags {
		if id := e.space.Tag(tag); !slices.Contains(r.scopes, id) {
			r.scopes, tags = append(slices.Clip(r.scopes), id), append(slices.Clip(tags), tag)
		}
	}
	d.Tags, d.Stored = tags, now()
	d.Cost = time.Duration(d.Stored - f.began)
	if d.adapt != nil && d.unstored == reason.None {
		f.adapt(d, r.key)
	}
	if q.cfg.jitter > 0 {
		d.TTL -= time.Duration(rand.Float64() * q.cfg.jitter * float64(d.TTL))
	}
	if len(r.scopes) > len(q.scopes) {
		r.verified = 1 // before every ticket, until the shared store has been asked
	}
	r.entry = newEntry(&d.Record, q.route)

	why := d.unstored
	switch {
	case why != reason.None:
	case f.ended.Load():
		why = reason.Cancelled // a successor may have stored something newer
	case len(r.key) > maxKeySize:
		why = reason.KeyLength
	case f.view.read != nil:
		why = f.saveShared(d, &r)
	default:
		why = f.saveLocal(d, &r)
	}
	r.outdated = why == reason.Invalidated
	if f.flight == nil || f.background {
		e.passes.Delete(passKey(f.view.key, uncacheable))
		e.forgetBackoff(r.key)
	}
	if why == reason.None || r.outdated || f.view.down != nil || f.ended.Load() {
		f.end(&r, cluster.Free, 0)
	} else {
		f.drop()
		f.end(&r, cluster.Pass, passLease)
	}
	if why == reason.None {
		why = f.trouble()
	}
	return r.entry, why
}

// saveLocal stores an entry in the memory store or, while the shared store is down,
// in the L1 alone.
func (f *fill) saveLocal(d *draft, r *result) reason.Reason {
	e, q := f.e, f.q
	if e.local == nil {
		return reason.StoreError
	}
	defer e.state.lock(q.key).Unlock()
	if e.state.ledger.Changed(r.scopes, f.view.position) {
		return reason.Invalidated
	}
	keep := func(key string, en *Entry, scopes []scope.ID) error {
		if e.node == nil {
			return e.keep(key, en, scopes, &f.view)
		}
		e.keepCopy(key, en, scopes, &f.view, nil)
		return nil
	}
	if q.value && !f.overwrite {
		if current := e.localEntry(r.key, now()); current != nil && current != f.view.entry {
			return reason.Invalidated
		}
	}
	if len(d.Vary) > 0 {
		var old wire.Record
		if en := e.localEntry(q.key, now()); en != nil && en.head.kind == wire.Index {
			old.Vary, old.Variants = en.head.vary, en.more.variants
		}
		index := nextIndex(&old, d.Vary, e.name(r.key), r.entry.dies())
		if index == nil {
			return reason.Variants
		}
		if err := keep(q.key, newEntry(index, q.route), q.scopes); err != nil {
			return storeReason(err)
		}
	}
	return storeReason(keep(r.key, r.entry, r.scopes))
}

// nextIndex returns old with one more variant, or nil if there is no room.
func nextIndex(old *wire.Record, vary []string, name string, until int64) *wire.Record {
	sum := sha256.Sum256([]byte(name))
	added := wire.Variant{ID: binary.BigEndian.Uint64(sum[:]), Until: until}
	index := &wire.Record{Kind: wire.Index, Stored: now(), Vary: union(old.Vary, vary)}
	for _, v := range old.Variants {
		if v.Until > index.Stored && v.ID != added.ID {
			index.Variants, until = append(index.Variants, v), max(until, v.Until)
		}
	}
	if len(index.Variants) >= maxVariants || len(index.Vary) > maxVaryNames {
		return nil
	}
	index.Variants, index.TTL = append(index.Variants, added), time.Duration(until-index.Stored)
	return index
}

func (f *fill) saveShared(d *draft, r *result) reason.Reason {
	e, q, life := f.e, f.q, d.TTL+d.Keep
	ticket := tickets.Add(1)
	stamps, quiet, err := e.node.Stamp(f.view.read, r.scopes[len(q.scopes):], life)
	if err == nil && !quiet {
		return reason.Invalidated
	}
	if err == nil && r.verified != 0 {
		r.verified = ticket
	}
	why := reason.None
	if d.Stamps = stamps; err == nil && len(d.Vary) > 0 {
		why, err = f.saveIndex(d, r)
	}
	var stored *cluster.Copy
	if err == nil && why == reason.None {
		if record := shift(d.Record, wallOffset()); q.value {
			stored, err = f.swapValue(record, life)
		} else {
			stored, err = e.node.Put(f.view.read, e.name(r.key), record, life)
		}
	}
	switch {
	case storeReason(err) == reason.StoreError:
		// The L1 still spares the database while the store is down.
		f.view.down = err
		f.saveLocal(d, r)
		return reason.StoreError
	case err != nil:
		return reason.StoreSize
	case why != reason.None:
		return why
	case stored == nil:
		return reason.Invalidated
	}
	v := f.view
	if v.entry != nil || f.overwrite { // a load may have slipped in before a Set's write
		v.position = f.replaceCopies(r.key, r.scopes)
	}
	e.keepCopy(r.key, r.entry, r.scopes, &v, stored)
	return reason.None
}

// replaceCopies drops the L1 copies of an entry on all nodes. It returns a ledger
// position at which its successor is valid, if that still is.
func (f *fill) replaceCopies(key string, scopes []scope.ID) uint64 {
	id, ledger := f.e.space.Copies(f.e.name(key)), f.e.state.ledger
	f.e.node.Announce(id)
	ledger.Invalidate(id)
	if position := ledger.Position(); !ledger.Changed(scopes, f.view.position) {
		return position
	}
	return f.view.position
}

func (f *fill) saveIndex(d *draft, r *result) (reason.Reason, error) {
	e, q := f.e, f.q
	for attempt := range 4 * maxSwaps {
		time.Sleep(rand.N(time.Duration(attempt)*200*time.Microsecond + 1)) // other variants contend
		v, read := e.newView(), e.newRead(q, q.key)
		if e.node.Look(context.Background(), read); read.Err != nil || read.Version != f.view.read.Version {
			return reason.Invalidated, read.Err
		}
		old := &wire.Record{}
		if read.Record != nil && read.Record.Kind == wire.Index {
			old = shift(*read.Record, -wallOffset())
		}
		index := nextIndex(old, d.Vary, e.name(r.key), r.entry.dies())
		if index == nil {
			break
		}
		index.Stamps = d.Stamps[:len(q.scopes)]
		stored, err := e.node.Replace(read, shift(*index, wallOffset()), index.TTL)
		if stored != nil {
			e.varyHints.Put(memo.Hash(q.key), index.Vary)
			e.keepCopy(q.key, newEntry(index, q.route), q.scopes, &v, stored)
		}
		if stored != nil || err != nil {
			return reason.None, err
		}
	}
	return reason.Variants, nil
}

// swapValue stores a value unless it was invalidated or set meanwhile.
func (f *fill) swapValue(record *wire.Record, life time.Duration) (*cluster.Copy, error) {
	read := f.view.read
	for range maxSwaps {
		if stored, err := f.e.node.Replace(read, record, life); stored != nil || err != nil {
			return stored, err
		}
		read = f.e.newRead(f.q, f.q.key)
		f.e.node.Look(context.Background(), read)
		if read.Err != nil || read.Version != f.view.read.Version || read.Record != nil && !f.overwrite {
			return nil, read.Err
		}
	}
	return nil, nil
}

// drop removes the entry that the fill was to replace.
func (f *fill) drop() {
	e, v := f.e, &f.view
	if v.entry == nil {
		return
	}
	if v.read != nil && e.node.Remove(v.read) == nil {
		f.replaceCopies(v.key, nil)
	}
	if e.local != nil {
		defer e.state.lock(f.q.key).Unlock()
		if e.local.GetEntry(v.key) == v.entry {
			e.local.DeleteEntry(v.key)
		}
	}
}
