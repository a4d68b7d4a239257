package routecache

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Info describes an entry without its content.
type Info struct {
	// Found says that there is a valid entry. Only Loading, Route, Bypass and Vary are
	// set otherwise.
	Found bool
	// Stale says that it has expired.
	Stale bool
	// Loading says that a handler or loader is running for it, on any node.
	Loading bool
	// Route is as in [RouteStats].
	Route string
	// Bypass says why the request would skip the cache, as the detail in Cache-Status does.
	Bypass              string
	StoredAt, ExpiresAt time.Time
	// Changes counts the fills that found the content changed, and TTLs lists the last
	// few lifetimes, oldest first. Both are kept only under [AdaptiveTTL].
	Changes uint64
	TTLs    []time.Duration
	Tags    []string
	// Note is what the loader gave to [SetNote].
	Note string
	// Size is the length of the body or the encoded value.
	Size int
	// Status and Vary are a response's status and the request headers that it varies on.
	Status int
	Vary   []string

	_ struct{}
}

// Inspect describes the value under key, and never loads. To see a load on another node,
// it needs the [Tags] option that the load was given.
func (e *Engine) Inspect(ctx context.Context, key string, opts ...Option) (Info, error) {
	cfg, err := e.defaults.with(opts)
	if err != nil {
		return Info{}, fmt.Errorf("routecache: %w", err)
	}
	q, err := e.valueLookup(cfg, key)
	if err != nil {
		return Info{}, err
	}
	return e.inspect(ctx, q)
}

func (e *Engine) inspect(ctx context.Context, q *lookup) (Info, error) {
	f := fill{e: e, q: q}
	f.lookAgain(ctx)
	v, err := &f.view, f.view.down
	info := Info{Route: q.route.pattern, Loading: e.state.inFlight(v.key)}
	if !q.value {
		info.Vary = headerNames(slices.Concat(q.cfg.vary, q.vary))
	}
	if !info.Loading && v.version() != 0 {
		info.Loading, err = e.node.Busy(ctx, e.node.LeaseKey(v.read.Name, v.read.Version))
	}
	if en := v.entry; en != nil {
		info.Found, info.Stale = true, now() >= en.expires
		info.StoredAt = wallTime(en.stored)
		info.ExpiresAt = info.StoredAt.Add(time.Duration(en.expires - en.stored))
		info.Changes, info.TTLs = en.more.changes, slices.Clone(en.more.pastTTLs)
		info.Tags, info.Note, info.Size = slices.Clone(en.more.tags), en.more.note, len(en.body)
		if !q.value {
			info.Note = "" // a response's is the engine's own
		}
		info.Status = en.head.status
	}
	return info, storeError(err)
}

// headerNames drops the codings that varied names may carry, and the names of parameters.
func headerNames(vary []string) (names []string) {
	for _, name := range vary {
		name, _, _ = strings.Cut(name, ":")
		if !strings.HasPrefix(name, anyIgnoredParam) {
			names = withName(names, name)
		}
	}
	return names
}
