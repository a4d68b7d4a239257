package cache

import (
	"cmp"
	"context"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
)

const (
	// DefaultTTL is the lifetime of an entry for which nobody names one.
	DefaultTTL = time.Minute
	// MaxLifetime keeps sums of lifetimes far from overflow.
	MaxLifetime = 10 * 365 * 24 * time.Hour
)

// Options are the user's options that concern responses and values alike. Package
// routecache describes each.
type Options struct {
	Lifetime    Lifetime
	Scaling     float64
	AdaptiveMax AdaptiveMax
	HistoryFor  time.Duration
	Jitter      float64

	StaleWhileRevalidate, StaleIfError time.Duration
	MaxWait, RefreshTimeout            time.Duration

	MaxBody  int
	Tags     []string // templates
	Disabled bool

	Shadow bool
	Verify float64
	Except []string // CompareExcept
}

// Checked reports whether entries are compared with their source.
func (o *Options) Checked() bool { return o.Shadow || o.Verify > 0 }

// Lifetime is a TTL. An adaptive one has a Max.
type Lifetime struct {
	Set      bool
	TTL, Max time.Duration
}

// AdaptiveMax gives the longest lifetime of one entry. A value has no status and no header.
type AdaptiveMax func(status int, header map[string][]string, body []byte) time.Duration

// AdaptiveRule returns the adaptive lifetime of one entry.
func (o *Options) AdaptiveRule(status int, header map[string][]string, body []byte) *Lifetime {
	maximum := o.Lifetime.Max
	if o.AdaptiveMax != nil {
		maximum = cmp.Or(max(o.AdaptiveMax(status, header, body), 0), maximum)
	}
	return &Lifetime{Set: true, TTL: o.Lifetime.TTL, Max: min(maximum, MaxLifetime)}
}

// Query is one caller's search for an entry. The caller fills in the key, its scopes, a
// [tier.Policy] and the fields here, and then calls Arrive.
type Query struct {
	tier.Query
	Options *Options
	Tags    []string // those among Scopes
	Demand  Demand
	Class   Class
	// Loads says that the caller's run is a loader, and not a handler. A loader reports by its
	// error that it was cut short, and its caller gives up rather than overtake a slow run.
	Loads bool

	cache      *Cache
	arrived    clock.Moment
	isHolder   bool // see Source.Hold
	overtaking bool // it has found a run too slow
	outlasted  bool // it has seen the key's version replaced, so a run for its last look began after it came
}

// Demand is how fresh a caller wants its entry. The zero Demand leaves that to the entry.
type Demand struct {
	Force    bool // take nothing that is stored
	NotStale bool // take nothing stale, unless the fill fails
	Limited  bool // MaxAge counts
	MaxAge   time.Duration
	MinFresh time.Duration
	Tolerant bool // MaxStale counts
	MaxStale time.Duration
}

// Class sets apart some of a key's callers, for whom it may prove uncacheable alone.
type Class uint8

// Everyone is the class that all callers are in.
const Everyone Class = 0

// Arrive notes that the caller is here. It will get nothing that was invalidated before.
func (q *Query) Arrive(at *Cache) {
	q.cache, q.arrived = at, clock.Mark()
	q.PreferStore = q.Demand.Force || q.Demand.Limited
	q.Life = cmp.Or(q.Options.Lifetime.TTL, DefaultTTL) + max(q.Options.StaleWhileRevalidate, q.Options.StaleIfError)
}

// SetBudget gives the store half of the time that ctx has left. A store can be too slow for
// a deadline without ever passing its own timeout, and the handler then runs without it.
func (q *Query) SetBudget(ctx context.Context) {
	if deadline, ok := ctx.Deadline(); ok {
		q.Budget = clock.Now() + int64(time.Until(deadline)/2)
	}
}

func (q *Query) waitDeadline() int64 { return q.arrived.Time + int64(q.Options.MaxWait) }

// usable reports whether en is of use to the caller and expired less than grace ago.
func (q *Query) usable(en *Entry, grace time.Duration) bool {
	now := clock.Now()
	_, lapsed := q.cache.Lapsed(en, now)
	return !lapsed && q.suits(en, now, en.Expires+int64(grace))
}

func (q *Query) suits(en *Entry, now, until int64) bool {
	d := &q.Demand
	return now+int64(d.MinFresh) < until && (!d.Limited || en.Age(now) <= d.MaxAge) && q.Policy.Accepts(en)
}

func (q *Query) fresh(en *Entry) bool { return en != nil && !q.Demand.Force && q.usable(en, 0) }

func (q *Query) servableStale(en *Entry) bool {
	d := &q.Demand
	return en != nil && !d.Force && !d.NotStale && en.StaleWhileRevalidate > 0 && q.usable(en, en.StaleWhileRevalidate) &&
		(!d.Tolerant || q.usable(en, d.MaxStale))
}

// tolerates reports whether the caller takes the stale entry of a look as it is. What a look
// finds while the store is down may have been invalidated.
func (q *Query) tolerates(s *tier.View) bool {
	en, d := s.Entry, &q.Demand
	return d.Tolerant && en != nil && s.Err == nil && !d.Force && !OnlyToValidate(en) && !en.RefusesMaxStale && q.usable(en, d.MaxStale)
}

func (q *Query) coversError(en *Entry) bool {
	if en == nil || en.StaleIfError <= 0 {
		return false
	}
	now := clock.Now()
	expires, _ := q.cache.Lapsed(en, now)
	return q.suits(en, now, expires+int64(en.StaleIfError))
}
