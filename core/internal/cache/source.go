package cache

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// Source is something that runs read from, such as a database. Package routecache describes it.
type Source struct {
	Cache *Cache
	Name  string

	Statements, WithoutContext, NotUnderstood atomic.Uint64
}

// sources holds a cache's sources and, once it has any, the runs in progress.
type sources struct {
	all atomic.Pointer[[]*Source]

	mu       sync.RWMutex
	runs     map[*Run]struct{}
	runCount atomic.Int32
}

// Source returns the source of that name, which it makes on first use.
func (c *Cache) Source(name string) *Source {
	s := &c.sources
	s.mu.Lock()
	defer s.mu.Unlock()
	all := c.Sources()
	if i := slices.IndexFunc(all, func(other *Source) bool { return other.Name == name }); i >= 0 {
		return all[i]
	}
	all = append(slices.Clip(all), &Source{Cache: c, Name: name})
	s.all.Store(&all)
	return all[len(all)-1]
}

// Sources returns them in the order in which they were made.
func (c *Cache) Sources() []*Source { return c.sources.get() }

// HasSources reports whether there are any.
func (c *Cache) HasSources() bool { return c.sources.all.Load() != nil }

// SourcesAreRead reports whether there are any, and a run is in progress.
func (c *Cache) SourcesAreRead() bool { return c.sources.anyRuns() }

// DependOnEntry makes a run that has been served en depend on what en has read from sources.
func (c *Cache) DependOnEntry(r *Run, en *Entry) {
	if r = c.running(r); r != nil {
		r.add(c.sources.own(en.Tags), reason.None)
	}
}

// Whole returns the tag that a source's tag is part of. Any other is its own whole.
func (c *Cache) Whole(tag string) string { return c.sources.whole(tag) }

func (s *sources) get() []*Source {
	if all := s.all.Load(); all != nil {
		return *all
	}
	return nil
}

func (s *sources) list(r *Run) bool {
	if s.all.Load() == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.runs == nil {
		s.runs = map[*Run]struct{}{}
	}
	s.runs[r] = struct{}{}
	s.runCount.Add(1)
	return true
}

func (s *sources) unlist(r *Run) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.runs, r)
	s.runCount.Add(-1)
}

func (s *sources) anyRuns() bool { return s.runCount.Load() > 0 }

func (s *sources) eachRun(visit func(*Run)) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for r := range s.runs {
		visit(r)
	}
}

func (s *sources) owns(tag string) bool {
	name, _, _ := strings.Cut(tag, ":")
	return slices.ContainsFunc(s.get(), func(source *Source) bool { return source.Name == name })
}

// own returns those of tags that are some source's.
func (s *sources) own(tags []string) (own []string) {
	for _, tag := range tags {
		if s.owns(tag) {
			own = append(own, tag)
		}
	}
	return own
}

// whole returns the tag that a source's tag is part of. Any other is its own whole.
func (s *sources) whole(tag string) string {
	if whole, _, isPart := strings.Cut(tag, "/"); isPart && s.owns(tag) {
		return whole
	}
	return tag
}

// Filling reports whether any run is in progress.
func (s *Source) Filling() bool { return s.Cache.sources.anyRuns() }

// Count counts one statement.
func (s *Source) Count(ctx context.Context, understood bool) {
	s.Statements.Add(1)
	if ctx.Value(runKey{}) == nil && !IsUncached(ctx) {
		s.WithoutContext.Add(1)
	}
	if !understood {
		s.NotUnderstood.Add(1)
	}
}

// Reading is one read, with the runs that it may have been made for.
type Reading struct {
	runs []*Run
	// tags is those that can still be narrowed.
	tags        []string
	uncommitted bool
}

// Read makes each run that may be reading depend on tags. It returns nil if there is none.
func (s *Source) Read(ctx context.Context, tags []string, asOf time.Time, uncommitted bool) *Reading {
	var runs []*Run
	from := s.Cache.callerOf(ctx)
	s.Cache.sources.eachRun(func(r *Run) {
		if r.mayBe(from) {
			runs = append(runs, r)
		}
	})
	if runs == nil {
		return nil
	}
	for _, r := range runs {
		if !asOf.IsZero() && clock.At(asOf) < r.Began {
			r.add(nil, reason.OldSnapshot)
		}
		if uncommitted {
			r.add(tags, reason.Uncommitted)
		} else {
			r.add(tags, reason.None)
		}
	}
	return &Reading{runs, tags, uncommitted}
}

// mayBe reports whether r may be behind a read that came from c.
//
// A loader may use its caller's context instead of its own. So a context also stands for the runs
// within its own, and a request's context for the loads whose caller gave no sign of its request.
func (r *Run) mayBe(c caller) bool {
	named, uncached := c.run, c.uncached
	if named == nil && !uncached || r.within(named) {
		return true
	}
	top := r
	for outer := r.outer.Load(); outer != nil; outer = outer.outer.Load() {
		top = outer
	}
	if top.inUncached.Load() {
		return uncached
	}
	return top.load && (uncached || !named.load)
}

// Narrow replaces one of the read's tags by parts of it.
func (reading *Reading) Narrow(whole string, parts []string) {
	i := slices.Index(reading.tags, whole)
	if i < 0 {
		return
	}
	reading.tags = slices.Concat(reading.tags[:i], reading.tags[i+1:])
	for _, r := range reading.runs {
		r.add(parts, reason.None)
		r.mu.Lock()
		r.tags.release(whole)
		r.mu.Unlock()
	}
}

// Committed takes back that the data was uncommitted.
func (reading *Reading) Committed() {
	if !reading.uncommitted {
		return
	}
	reading.uncommitted = false
	for _, r := range reading.runs {
		r.mu.Lock()
		r.uncommitted--
		r.mu.Unlock()
	}
}

// Version returns the epoch of a tag in a shared store, or zero if it has none.
func (s *Source) Version(ctx context.Context, tag string) (version uint64, shared bool, err error) {
	c := s.Cache
	if !c.Health().Shared {
		return 0, false, nil
	}
	seen := c.epochs(ctx, []scope.ID{c.Space.Tag(tag)})
	return seen.Version, true, StoreError(seen.Err)
}
