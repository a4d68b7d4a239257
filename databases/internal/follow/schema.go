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

// version returns the schema's version, which with confirm is at most one lease old.
func (t *Tracker) version(ctx context.Context, confirm bool) schemaVersion {
	l := t.lease.Load()
	if l == nil || confirm && l.shared && time.Since(l.asked) >= schemaLease {
		l = t.renewLease(ctx)
	}
	return schemaVersion{localDDL.Load(), l.version}
}

func (t *Tracker) renewLease(ctx context.Context) *lease {
	arrived := time.Now()
	t.leaseMu.Lock()
	defer t.leaseMu.Unlock()
	old := t.lease.Load()
	if old != nil && arrived.Sub(old.asked) < schemaLease {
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
func (t *Tracker) catalog(ctx context.Context, d sqltext.Dialect, query catalog.Querier, confirm bool) *snapshot {
	version := t.version(ctx, confirm)
	seen := t.current.Load()
	valid := seen != nil && seen.version == version
	if query != nil && (!valid || t.wanted.Load() || time.Since(seen.loaded) > refreshInterval) && t.lockLoading(ctx, !valid) {
		if t.current.Load() == seen {
			t.load(ctx, d, query, version)
		}
		<-t.loading
		seen = t.current.Load()
		valid = seen != nil && seen.version == t.version(ctx, false)
	}
	if !valid {
		return nil
	}
	return seen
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
	case <-time.After(loadPatience):
	}
	return false
}

func (t *Tracker) load(ctx context.Context, d sqltext.Dialect, query catalog.Querier, version schemaVersion) {
	t.strangersMu.Lock()
	next := &snapshot{version: version, loaded: time.Now(), sought: maps.Clone(t.strangers)}
	t.strangersMu.Unlock()

	var err error
	if next.catalog, err = catalog.Load(ctx, d, query); err != nil {
		retryAt := time.Now().Add(retryInterval)
		if ctx.Err() == nil && t.retryAt.Swap(&retryAt) == nil {
			t.source.Logger().Warn("routecache: cannot read the database's catalogue; until it can be, a write may drop everything", "error", err)
		}
		return
	}
	t.retryAt.Store(nil)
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
	if t.version(ctx, false); t.lease.Load().shared {
		t.invalidate(ctx, t.names.schema(), t.names.all())
		time.Sleep(schemaLease)
	}
}
