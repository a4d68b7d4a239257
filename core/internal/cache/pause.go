package cache

import (
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/memo"
)

// rule is something that holds for a key during a pause.
type rule uint64

const (
	noExtraRun rule = iota // no further run is to overtake a slow one
	noRefresh              // no refresh is to start
	failing                // its last run failed, so the stale entry is served without another
	mustFinish             // its next run is not to be cancelled
	passing                // its callers, or those of the class that is added to this, are not to wait for each other
)

const (
	failingFor    = time.Second
	mustFinishFor = time.Minute
	passFor       = 10 * time.Second
	maxPassTags   = 16
)

// pause says until when a rule holds. It is remembered after that.
type pause struct {
	until int64
	// These are of the key's last refresh that failed. One in the background may have lacked something
	// that lasts only as long as a caller does, such as a database session.
	backoff    time.Duration
	background bool
	// basis is that of the run that was passed, with only the scopes that it named.
	basis *tier.Basis
}

func (p pause) lasts() bool { return p.until != 0 && clock.Now() < p.until }

// pauses has the last pause of each rule and key, unless that is forgotten.
type pauses struct {
	table    memo.Table[pause]
	renewing sync.Mutex
}

func (t *pauses) get(r rule, key string) pause { return t.table.Value(memo.Hash(key) + uint64(r)) }

func (t *pauses) start(r rule, key string, d time.Duration, p pause) {
	p.until = clock.Now() + int64(d)
	t.table.Put(memo.Hash(key)+uint64(r), p)
}

// renew starts a pause unless one lasts, in which case it says until when.
func (t *pauses) renew(r rule, key string, d time.Duration) (until int64, renewed bool) {
	t.renewing.Lock()
	defer t.renewing.Unlock()
	if last := t.get(r, key); last.lasts() {
		return last.until, false
	}
	t.start(r, key, d, pause{})
	return 0, true
}

func (t *pauses) forget(r rule, key string) { t.table.Delete(memo.Hash(key) + uint64(r)) }

// fallsBackAtOnce reports whether a caller is to take the stale entry at once, since the key's
// runs are failing. It lets one caller through each second, to try again.
func (c *Cache) fallsBackAtOnce(q *Query, seen *tier.View) bool {
	if q.Demand.Force || !q.coversError(seen.Entry) || c.pauses.get(failing, seen.Key).until == 0 {
		return false
	}
	_, tries := c.pauses.renew(failing, seen.Key, failingFor)
	return !tries
}

// PassAndRemember is Pass, after which the callers of that class run side by side for a while, since
// they gain nothing by waiting. Varnish calls this hit-for-pass. tags are those that the run named.
func (f *Fill) PassAndRemember(class Class, tags []string) {
	if !f.Ended() {
		f.rememberPass(class, f.Tags(tags))
		f.Pass(class)
	}
}

func (f *Fill) rememberPass(class Class, tags []string) {
	basis := f.seen.Basis
	basis.Scopes = f.cache.scopesOf(tags[:min(len(tags), maxPassTags)])
	f.cache.pauses.start(passing+rule(class), f.seen.Key, passFor, pause{basis: &basis})
}

// hasPass reports whether the key was lately found uncacheable. An invalidation ends that,
// since what was missing or private may now be in great demand.
func (c *Cache) hasPass(q *Query, seen *tier.View) bool {
	holds := func(class Class) bool {
		p := c.pauses.get(passing+rule(class), seen.Key)
		return p.lasts() && p.basis.Version == seen.Version && !p.basis.Invalidated(q.Scopes) && !p.basis.Invalidated(p.basis.Scopes)
	}
	return holds(Everyone) || q.Class != Everyone && holds(q.Class)
}
