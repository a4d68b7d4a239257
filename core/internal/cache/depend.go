package cache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/reason"
)

// dependencies is what a run has been built from so far: the tags that it named, the values that
// it fetched and what it read from sources. Its fills take them when they end.
type dependencies struct {
	cache *Cache
	// load is set if the run is a loader's. background is set if no caller waits for its result.
	load, background bool
	// listed is set if the run is among those that the cache's sources know of.
	listed bool
	// open is how many of the run's fills have not ended.
	open atomic.Int32
	// outer is the run whose context this one was started with, of any cache.
	outer atomic.Pointer[Run]
	// inUncached is set if that context was of a request that is not cached.
	inUncached atomic.Bool

	mu   sync.Mutex
	tags tagSet
	// uncommitted counts its reads of data that has not been committed.
	uncommitted int
	oldSnapshot bool
}

// adopt makes r the run of fills.
func (r *Run) adopt(fills []*Fill) {
	first := fills[0]
	r.cache, r.load, r.background = first.cache, first.Query.Loads, first.purpose == InBackground
	r.open.Store(int32(len(fills)))
	r.listed = r.cache.sources.list(r)
	for _, f := range fills {
		if f.run.Store(r); f.Ended() {
			f.leaveRun()
		}
	}
}

// nest notes which run or request r is part of.
func (r *Run) nest(parent context.Context) {
	if outer := runIn(parent); outer == nil {
		r.inUncached.Store(IsUncached(parent))
	} else if !outer.within(r) {
		r.outer.Store(outer)
	}
}

// within reports whether r is other, or part of it.
func (r *Run) within(other *Run) bool {
	for ; r != nil; r = r.outer.Load() {
		if r == other {
			return true
		}
	}
	return false
}

// leaveRun ends the run if f was its last fill. What that was built from then passes to its caller.
func (f *Fill) leaveRun() {
	r := f.run.Swap(nil)
	if r == nil || r.open.Add(-1) > 0 {
		return
	}
	if r.markOver(); r.listed {
		r.cache.sources.unlist(r)
	}
	outer := r.cache.running(r.outer.Load())
	if r.background || outer == nil && (!r.load || !r.listed) {
		return
	}
	tags, why := r.collect(MaxTags)
	r.cache.addToCaller(caller{outer, r.inUncached.Load()}, tags, why)
}

// running returns r, or the run of this cache that it is part of, unless that has ended.
func (c *Cache) running(r *Run) *Run {
	for r != nil && r.cache != c {
		r = r.outer.Load()
	}
	if r == nil || r.open.Load() == 0 {
		return nil
	}
	return r
}

// Depend makes the caller's run, if it has one, depend on tags.
func (c *Cache) Depend(ctx context.Context, tags ...string) {
	if len(tags) == 0 {
		return
	}
	c.addToCaller(c.callerOf(ctx), tags, reason.None)
}

// caller is what a context tells of its origin: a run, a request that is not cached, or nothing.
type caller struct {
	run      *Run
	uncached bool
}

func (c *Cache) callerOf(ctx context.Context) caller {
	r := runIn(ctx)
	return caller{c.running(r), r == nil && c.sources.anyRuns() && IsUncached(ctx)}
}

// InRun reports whether ctx belongs to a run of this cache that has not ended.
func (c *Cache) InRun(ctx context.Context) bool { return c.running(runIn(ctx)) != nil }

// addToCaller makes the caller's run depend on a value. Every other run that may have fetched it gets
// the part that came from sources, as if the caller had made those reads.
func (c *Cache) addToCaller(to caller, tags []string, why reason.Reason) {
	if to.run != nil {
		to.run.add(tags, why)
	}
	if !c.sources.anyRuns() || !slices.ContainsFunc(tags, c.sources.owns) {
		return
	}
	var own []string
	c.sources.eachRun(func(r *Run) {
		if r != to.run && r.mayBe(to) {
			if own == nil {
				own = c.sources.own(tags)
			}
			r.add(own, why)
		}
	})
}

// AddTags makes the run that ctx belongs to depend on tags, and reports whether there is one.
func AddTags(ctx context.Context, tags []string) bool {
	r := runIn(ctx)
	if r != nil {
		r.add(tags, reason.None)
	}
	return r != nil
}

func (r *Run) add(tags []string, why reason.Reason) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, tag := range tags {
		r.tags.add(r.cache.sources.whole(tag), tag)
	}
	if why == reason.Uncommitted {
		r.uncommitted++
	}
	r.oldSnapshot = r.oldSnapshot || why == reason.OldSnapshot
}

// collect returns the run's tags, as few as room if it can, and why its result must not be stored.
func (r *Run) collect(room int) ([]string, reason.Reason) {
	r.mu.Lock()
	defer r.mu.Unlock()
	tags := r.tags.list(room)
	switch {
	case r.uncommitted > 0:
		return tags, reason.Uncommitted
	case r.oldSnapshot:
		return tags, reason.OldSnapshot
	case !r.listed && r.cache.HasSources():
		return tags, reason.Invalidated // the first source came during the run, which has missed its reads
	}
	return tags, reason.None
}

// isPrivate reports whether a result with this reason is for its own caller alone.
func isPrivate(why reason.Reason) bool {
	return why == reason.Uncommitted || why == reason.OldSnapshot
}

// withRunTags returns named with the tags of the fill's run, and why that must not be stored.
func (f *Fill) withRunTags(named []string) ([]string, reason.Reason) {
	r := f.run.Load()
	if r == nil {
		return named, reason.None
	}
	tags, why := r.collect(MaxTags - len(named) - len(f.Query.Tags))
	if len(tags) == 0 {
		return named, why
	}
	return append(named[:len(named):len(named)], tags...), why
}

// Tags returns named with the tags that the fill's run has come to depend on so far.
func (f *Fill) Tags(named []string) []string {
	tags, _ := f.withRunTags(named)
	return tags
}

// withDependencies adds the tags of the run to a failure. One that is private becomes empty.
func (f *Fill) withDependencies(failure Failure) Failure {
	var why reason.Reason
	if failure.Tags, why = f.withRunTags(failure.Tags); isPrivate(why) {
		return Failure{}
	}
	if failure.Err != nil && failure.Entry == nil && len(failure.Tags) > 0 {
		failure.Err = &taggedError{failure.Err, failure.Tags}
	}
	return failure
}

// taggedError takes what a failed load depended on to its waiters.
type taggedError struct {
	error
	tags []string
}

func (e *taggedError) Unwrap() error { return e.error }

// DependOnAnswer makes the caller's run depend on all that a does, and returns its error.
func (c *Cache) DependOnAnswer(ctx context.Context, a *Answer) error {
	if a.Entry != nil {
		c.Depend(ctx, a.Entry.Tags...)
	}
	if tagged, ok := a.Err.(*taggedError); ok { //nolint:errorlint // it is never wrapped
		c.Depend(ctx, tagged.tags...)
		return tagged.error
	}
	return a.Err
}

type uncachedKey struct{}

var uncachedBackground = context.WithValue(context.Background(), uncachedKey{}, true)

// Uncached marks the context of a request whose response is not recorded. What is read with it
// then need not be attributed to every run.
func Uncached(parent context.Context) context.Context {
	if parent == context.Background() {
		return uncachedBackground
	}
	return context.WithValue(parent, uncachedKey{}, true)
}

// IsUncached reports whether ctx has that mark.
func IsUncached(ctx context.Context) bool { return ctx.Value(uncachedKey{}) != nil }
