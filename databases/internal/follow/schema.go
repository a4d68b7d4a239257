package follow

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/databases/internal/catalog"
	"github.com/routecache/routecache/databases/internal/sqltext"
)

const (
	// schemaLease is how long a node trusts that no other has run DDL. A node that runs DDL waits
	// this long before it returns, so that by then all know.
	schemaLease = 200 * time.Millisecond
	// refreshInterval bounds how long DDL by another program goes unnoticed.
	refreshInterval = time.Minute
	// retryInterval is the pause after a failure to read the catalogue.
	retryInterval = time.Second
	// loadPatience is how long a statement waits for another connection to read the catalogue.
	loadPatience = time.Second
	// loadTimeout bounds one reading of the catalogue.
	loadTimeout = 30 * time.Second
	// maxStrangers bounds the unknown names for which the catalogue is read again.
	maxStrangers = 1024
)

// localDDL counts the DDL of this process, whose trackers need no store to hear of it.
var localDDL atomic.Uint64

// schemaVersion moves with every DDL statement that goes through a tracker.
type schemaVersion struct{ local, shared uint64 }

// snapshot is a catalogue and the circumstances in which it was read.
type snapshot struct {
	catalog *catalog.Catalog
	version schemaVersion
	loaded  time.Time
	took    time.Duration
	// sought is the names that statements had used, and the catalogue lacked, before it was read.
	sought map[string]bool
}

// schema keeps a tracker's catalogue current.
type schema struct {
	current atomic.Pointer[snapshot]
	// loading is held by the connection that reads the catalogue.
	loading chan struct{}
	retryAt atomic.Pointer[time.Time]

	leaseMu sync.Mutex
	lease   atomic.Pointer[lease]

	strangersMu sync.Mutex
	strangers   map[string]bool
	// wanted is set while a stranger has not been sought.
	wanted atomic.Bool
}

// lease is the store's word on the schema's version.
type lease struct {
	version uint64
	shared  bool
	asked   time.Time
}

// lapsed reports whether another node may have run DDL that this one has not heard of.
func (l *lease) lapsed(now time.Time) bool { return l.shared && now.Sub(l.asked) >= schemaLease }

// version returns the schema's version as it was last heard of.
func (t *Tracker) version(ctx context.Context) schemaVersion {
	l := t.lease.Load()
	if l == nil {
		l = t.renewLease(ctx)
	}
	return schemaVersion{localDDL.Load(), l.version}
}

// unconfirmed reports whether the store has to be asked before the version can be trusted.
func (t *Tracker) unconfirmed() bool {
	l := t.lease.Load()
	return l == nil || l.lapsed(time.Now())
}

func (t *Tracker) renewLease(ctx context.Context) *lease {
	arrived := time.Now()
	t.leaseMu.Lock()
	defer t.leaseMu.Unlock()
	old := t.lease.Load()
	if old != nil && !old.lapsed(arrived) {
		return old
	}
	l := &lease{asked: time.Now()}
	var err error
	if l.version, l.shared, err = t.source.Version(context.WithoutCancel(ctx), t.names.schema()); err != nil && old != nil {
		// No other node's invalidations arrive either, and the engine reports that.
		l.version, l.asked = old.version, time.Now()
	}
	t.lease.Store(l)
	return l
}

// catalog returns the current snapshot, or nil if there is none. If that or its age calls for it,
// and query is not nil, it reads the catalogue first.
func (t *Tracker) catalog(ctx context.Context, d sqltext.Dialect, query catalog.Querier) *snapshot {
	version := t.version(ctx)
	seen := t.current.Load()
	valid := seen != nil && seen.version == version
	if query != nil && (!valid || t.wanted.Load() || seen.due(ctx)) && t.lockLoading(ctx, !valid) {
		if t.current.Load() == seen {
			t.load(ctx, d, query, version)
		}
		<-t.loading
		seen = t.current.Load()
		valid = seen != nil && seen.version == t.version(ctx)
	}
	if !valid {
		return nil
	}
	return seen
}

// due reports whether a statement is to read the catalogue again because of its age. One that has
// no time for that leaves it to another, for a while.
func (s *snapshot) due(ctx context.Context) bool {
	age := time.Since(s.loaded)
	return age > refreshInterval && (age > 2*refreshInterval || patience(ctx, 2*s.took) == 2*s.took)
}

// patience returns limit, or half the time that ctx has left if that is less.
func patience(ctx context.Context, limit time.Duration) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return min(limit, time.Until(deadline)/2)
	}
	return limit
}

func (t *Tracker) lockLoading(ctx context.Context, wait bool) bool {
	if at := t.retryAt.Load(); at != nil && time.Now().Before(*at) {
		return false
	}
	select {
	case t.loading <- struct{}{}:
		return true
	default:
		if !wait {
			return false
		}
	}
	select {
	case t.loading <- struct{}{}:
		return true
	case <-ctx.Done():
	case <-time.After(patience(ctx, loadPatience)):
	}
	return false
}

func (t *Tracker) load(ctx context.Context, d sqltext.Dialect, query catalog.Querier, version schemaVersion) {
	t.strangersMu.Lock()
	next := &snapshot{version: version, loaded: time.Now(), sought: maps.Clone(t.strangers)}
	t.strangersMu.Unlock()

	// If it ended with the statement, statements with short deadlines would all fail in turn.
	limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
	defer cancel()
	var err error
	if next.catalog, err = catalog.Load(limited, d, query); err != nil {
		retryAt := time.Now().Add(retryInterval)
		if t.retryAt.Swap(&retryAt) == nil {
			t.source.Logger().Warn("routecache: cannot read the database's catalogue; until it can be, a write may drop everything", "error", err)
		}
		return
	}
	t.retryAt.Store(nil)
	next.took = time.Since(next.loaded)
	old := t.current.Load()
	if warning := next.catalog.Warning; warning != "" && (old == nil || old.catalog.Warning == "") {
		t.source.Logger().Warn("routecache: " + warning)
	}
	t.settings.Or(uint32(next.catalog.Settings))
	changed := old != nil && old.catalog.Fingerprint != next.catalog.Fingerprint
	if old != nil && !changed {
		next.catalog = old.catalog
	}
	t.current.Store(next)
	t.strangersMu.Lock()
	t.wanted.Store(len(t.strangers) > len(next.sought))
	t.strangersMu.Unlock()
	if changed {
		// Another program may have changed it, and statements have since been misjudged.
		t.invalidate(ctx, t.names.all())
	}
}

// seek has the catalogue read again if any of the names is new, and reports whether one was.
func (t *Tracker) seek(seen *snapshot, strangers []string) bool {
	if !slices.ContainsFunc(strangers, func(name string) bool { return !seen.sought[name] }) {
		return false
	}
	t.strangersMu.Lock()
	defer t.strangersMu.Unlock()
	for _, name := range strangers {
		if !t.strangers[name] && len(t.strangers) < maxStrangers {
			t.strangers[name] = true
			t.wanted.Store(true)
		}
	}
	return t.wanted.Load()
}

// announceDDL returns once no node can judge a statement by the old catalogue.
func (t *Tracker) announceDDL(ctx context.Context) {
	localDDL.Add(1)
	if t.version(ctx); t.lease.Load().shared {
		t.invalidate(ctx, t.names.schema(), t.names.all())
		time.Sleep(schemaLease)
	}
}
