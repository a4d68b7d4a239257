package cache

import (
	"context"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
)

// A verdict is a tag that says what kind of read a run has made, and so travels as its other tags do.
const (
	verdictPrefix   = "routecache:"
	UncommittedTag  = verdictPrefix + "uncommitted"
	SnapshotTag     = verdictPrefix + "old-snapshot"
	WroteTag        = verdictPrefix + "wrote"
	UnrepeatableTag = verdictPrefix + "unrepeatable"
	FailedTag       = verdictPrefix + "failed-read"
	// ExpiresTag is the only one that is stored. What is built from such an entry expires with it.
	ExpiresTag = verdictPrefix + "expires"
)

// verdicts has those that keep a result out of the store, the gravest first.
var verdicts = []struct {
	tag string
	why reason.Reason
}{
	{UncommittedTag, reason.Uncommitted}, {SnapshotTag, reason.OldSnapshot}, {WroteTag, reason.Wrote},
	{UnrepeatableTag, reason.Unrepeatable}, {FailedTag, reason.FailedRead},
}

func isVerdict(tag string) bool { return strings.HasPrefix(tag, verdictPrefix) }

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
	r.nested.Do(func() {}) // from may be read once this has returned
	b := r.collect(MaxTags)
	r.cache.addToCaller(r.from, b.tags, b.until)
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
func (c *Cache) Depend(ctx context.Context, tags ...string) { c.depend(ctx, tags, 0) }

func (c *Cache) depend(ctx context.Context, tags []string, until int64) {
	if len(tags) > 0 && (c.SourcesAreRead() || c.InRun(ctx)) {
		c.addToCaller(c.callerOf(ctx), tags, until)
	}
}

// DependOnEntry makes a run that has been served en depend on what en has read from sources.
func (c *Cache) DependOnEntry(r *Run, en *Entry) {
	if r = c.running(r); r != nil {
		r.add(c.sourceTags(en.Tags), times{until: en.Expires})
	}
}

// InRun reports whether ctx belongs to a run of this cache that has not ended.
func (c *Cache) InRun(ctx context.Context) bool { return c.running(runIn(ctx)) != nil }

// InAnyRun reports whether ctx comes from a run, of any cache.
func InAnyRun(ctx context.Context) bool { return runIn(ctx) != nil }

// addToCaller makes the caller's run depend on a value. Every other run that may have fetched it gets
// the part that came from sources, as if the caller had made those reads.
func (c *Cache) addToCaller(to caller, tags []string, until int64) {
	if named, _ := to.owner.(*Run); c.running(named) != nil {
		c.running(named).add(tags, times{until: until})
	}
	if c.SourcesAreRead() && slices.ContainsFunc(tags, c.IsSourceTag) {
		c.tell(to, c.sourceTags(tags), times{until: until})
	}
}

// AddTags makes the run that ctx belongs to depend on tags. It reports false if ctx is neither a run's
// nor that of work whose result is not stored.
func AddTags(ctx context.Context, tags []string) bool {
	r := runIn(ctx)
	if r != nil {
		r.add(tags, times{})
	}
	return r != nil || unrecordedIn(ctx) != nil
}

func (r *Run) add(tags []string, at times) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, tag := range tags {
		r.tags.add(r.cache.Whole(tag), tag, at, r.Began)
	}
}

// built is what a result was built from.
type built struct {
	tags  []string
	until int64         // when it stops holding, or zero
	why   reason.Reason // it must not be stored
}

// collect lists no more tags than room, if it can.
func (r *Run) collect(room int) built {
	r.mu.Lock()
	defer r.mu.Unlock()
	tags, s, why := &r.tags, &r.cache.sources, reason.None
	if r.listed && (s.anonymous.position.Load() > r.positions[0] || r.orphan.Load()) {
		tags = &tagSet{until: r.tags.until} // a copy, since reads in the logs may yet be narrowed
		for _, tag := range r.tags.list(MaxTags) {
			tags.add(r.cache.Whole(tag), tag, times{}, r.Began)
		}
		if s.anonymous.replay(tags, r.positions[0], r.Began); r.orphan.Load() {
			s.ofRequests.replay(tags, r.positions[1], r.Began)
		}
	}
	if !r.listed && r.cache.HasSources() {
		why = reason.Invalidated // the first source came during the run, which has missed its reads
	}
	for _, v := range slices.Backward(verdicts) {
		if tags.hasWhole(v.tag) {
			why = v.why
		}
	}
	return built{tags.list(room), tags.until, why}
}

// isPrivate reports whether a result with this reason is for its own caller alone.
func isPrivate(why reason.Reason) bool {
	return why == reason.Uncommitted || why == reason.OldSnapshot || why == reason.Wrote || why == reason.Unrepeatable
}

// builtFrom returns what the fill's run has come to depend on so far, after the tags in named.
func (f *Fill) builtFrom(named []string) built {
	b := f.built
	if r := f.run.Load(); r != nil {
		b = r.collect(MaxTags - len(named) - len(f.Query.Tags))
	}
	b.tags = slices.Concat(named, b.tags)
	return b
}

// Tags returns named with the tags that the fill's run has come to depend on so far.
func (f *Fill) Tags(named []string) []string { return f.builtFrom(named).tags }

// EndRun ends the run ahead of its fill, which will be given named among its tags.
func (f *Fill) EndRun(named []string) {
	f.built = f.builtFrom(named)
	f.built.tags = f.built.tags[len(named):]
	f.leaveRun()
}

// DependOnAnswer makes the caller's run depend on all that a does.
func (c *Cache) DependOnAnswer(ctx context.Context, a *Answer) {
	if a.Entry != nil {
		c.depend(ctx, a.Entry.Tags, a.Entry.Expires)
	} else {
		c.depend(ctx, a.errTags, clock.Now())
	}
}
