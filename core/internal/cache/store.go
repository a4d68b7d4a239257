package cache

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/wire"
)

// Draft is what a run produced.
type Draft struct {
	// Record lacks its times. Its Tags are any that the run named other than through its context.
	wire.Record
	// Adaptive is set if the lifetime is to follow from the key's history.
	Adaptive *Lifetime
	// CountChanges compares the content with the key's last, even if the lifetime is fixed.
	CountChanges bool
	// Aliases are further keys to store it under.
	Aliases []Alias
	// Unstorable says why the draft is only for the waiters, if it is.
	Unstorable reason.Reason
	// Overwrite replaces a value that was stored during the run.
	Overwrite bool
	// Unchanged says that the store has this entry already.
	Unchanged bool

	write tier.Write
}

// Store ends a fill with an entry, which the waiters share. It says why that was not stored,
// or else what trouble there was with the store.
func (f *Fill) Store(d *Draft) (*Entry, reason.Reason) {
	q, key := f.Query, f.Query.VariantKey(d.Vary)
	f.complete(d, key)
	d.write = tier.Write{Key: key, Record: &d.Record, Entry: q.Origin.NewEntry(&d.Record), Overwrite: d.Overwrite}
	why := f.write(d)
	r := f.resultOf(d, why)
	if !d.OnlyToValidate() {
		f.cache.pauses.forget(passing, f.seen.Key)
		f.cache.pauses.forget(noRefresh, key)
		f.cache.pauses.forget(failing, key)
	} else if r = (result{ending: passed, others: eachNodeRuns}); !f.Ended() {
		f.rememberPass(Everyone, d.Tags)
	}
	if f.end(&r); why == reason.None {
		why = f.Trouble()
	}
	return d.write.Entry, why
}

// IsStored reports whether [Fill.Store] or [Cache.Put], having given this reason, stored the entry.
func IsStored(why reason.Reason) bool { return why == reason.None || why == reason.BadEntry }

// write puts a complete draft into the store, or says why it does not.
func (f *Fill) write(d *Draft) reason.Reason {
	switch {
	case d.Unstorable != reason.None:
		return d.Unstorable
	case f.Ended():
		return reason.Cancelled // a successor may have stored something newer
	case len(d.write.Key) > MaxKeySize:
		return reason.KeyLength
	case d.Unchanged:
		return reason.None
	}
	why := f.cache.tier.Save(&f.Query.Query, &f.seen, &d.write)
	if why == reason.None && len(d.Aliases) > 0 {
		f.storeAliases(d)
	}
	return why
}

// resultOf returns what the waiters get of a draft. why is what write has said.
func (f *Fill) resultOf(d *Draft, why reason.Reason) result {
	r := result{ending: made, stored: why == reason.None, entry: d.write.Entry, vary: d.Vary, key: d.write.Key}
	if why == reason.Invalidated || why == reason.TagCount { // with too many tags, not all were kept
		f.seen.Spoil()
	}
	switch {
	case why == reason.None, why == reason.Invalidated && !d.OnlyToValidate():
		return r
	case isPrivate(why):
		return result{ending: passed, others: eachNodeRuns}
	case f.seen.Err == nil && !f.Ended():
		if why != reason.FailedRead { // that says nothing against the stale entry
			f.DropStale()
		}
		if f.Leads() && why != reason.TagCount {
			f.seen.Verify()
		}
	}
	r.others = eachNodeRuns
	return r
}

// complete gives a draft its times and all its tags.
func (f *Fill) complete(d *Draft, key string) {
	q := f.Query
	b := f.builtFrom(d.Tags)
	tags, why := f.seen.Depend(f.cache.Space, b.tags, q.Tags), b.why
	if why == reason.None && max(len(tags), len(b.tags)) > MaxTags {
		why = reason.TagCount
	}
	if d.Unstorable == reason.None || isPrivate(why) || why == reason.FailedRead {
		d.Unstorable = why
	}
	d.Tags, d.Stored = tags, clock.Now()
	d.Cost = time.Duration(d.Stored - f.Began)
	if (d.Adaptive != nil || d.CountChanges) && d.Unstorable == reason.None {
		f.compareWithLast(d, key)
	}
	if jitter := q.Options.Jitter; jitter > 0 && !d.OnlyToValidate() {
		d.TTL -= time.Duration(rand.Float64() * jitter * float64(d.TTL))
	}
	if left := time.Duration(b.until - d.Stored); b.until != 0 {
		d.TTL, d.StaleWhileRevalidate = max(min(d.TTL, left), 0), max(min(d.StaleWhileRevalidate, left-d.TTL), 0)
		if left <= 0 && d.Unstorable == reason.None {
			d.Unstorable = reason.NoLifetime
		}
	}
}

// ErrForOthers says that a key holds an entry that is not the caller's to replace.
var ErrForOthers = errors.New("the entry is for other callers")

// Put stores d without a run. Unless d overwrites, it loses to a fresh entry of its own kind,
// which counts as [reason.Invalidated]. The error is the store's, or [ErrForOthers].
func (c *Cache) Put(ctx context.Context, q *Query, d *Draft) (reason.Reason, error) {
	f := &Fill{cache: c, Query: q}
	lost := f.acquire(ctx, tier.Contender{Alone: true, Takes: func(en *Entry) bool {
		return q.Policy.ForOthers(en) || !d.Overwrite && f.seen.Err == nil && q.fresh(en) && en.Kind == d.Kind
	}})
	switch {
	case f.seen.ForOthers(&q.Query):
		return reason.Invalidated, ErrForOthers
	case lost != nil:
		return reason.Invalidated, nil
	case f.seen.Err != nil:
		return reason.StoreError, f.seen.Err
	}
	_, why := f.Store(d)
	return why, f.seen.Err
}
