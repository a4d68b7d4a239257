// Package misses says why a handler or loader had to run. No promise rests on it.
package misses

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
)

// Book remembers the keys that have been filled, for longer than the store may.
type Book struct {
	Cache *cache.Cache

	once sync.Once
	// last has, by key, the position of the drops when the fill began, and below that the tick
	// until which its entry may be served. By URL it has just a mark.
	last    memo.Numbers
	samples memo.Table[Run]
}

// AnyWrite is the tag of a response of which nothing says how long it lasts, or what it was built
// from. Every successful write invalidates it.
const AnyWrite = "/any-write"

const tick = int64(10 * time.Millisecond)

// Run is what is noted of a run before it begins.
type Run struct {
	// URL and Path are hashes of what a request has asked for.
	URL, Path uint64
	// Began is the position of the drops.
	Began uint32
	// Weight is how many runs it stands for when its inputs are compared.
	Weight uint64

	inputs []input
	body   uint64 // a hash
	until  int64  // how long its result may be served; zero if that was not stored
}

// Explain remembers a fill that has ended, and counts its cause if its caller has missed. en is its
// result, if it has one, and why is what [cache.Fill.Store] said of that.
func (b *Book) Explain(ctx context.Context, run *Run, f *cache.Fill, en *cache.Entry, why reason.Reason, missed bool) {
	b.once.Do(func() { b.last, b.samples = memo.NewNumbers(1<<16), memo.New[Run](1<<10) })
	q := f.Query
	tags, vary := q.Tags, q.Vary
	if en != nil {
		if tags, vary = en.Tags, en.Vary; cache.IsStored(why) || why == reason.Invalidated {
			run.until = en.Expires + int64(en.StaleWhileRevalidate)
		}
	}
	key := memo.Hash(q.VariantKey(vary))
	if missed && f.Purpose() == cache.ForMiss && f.Trouble() == reason.None && !q.Demand.Force && why != reason.Cancelled && !stats.Warming(ctx) {
		q.Origin.Route.MissedBy.AddConstant(b.causeOf(run, f, b.last.Get(key), tags), 1)
	}
	if run.until == 0 {
		b.last.Put(key, 0)
		return
	}
	b.last.Put(key, uint64(run.Began)<<32|uint64(uint32(min(run.until/tick, clock.Now()/tick+1<<30))|1))
	b.last.Put(run.URL, 1)
}

func (b *Book) causeOf(run *Run, f *cache.Fill, last uint64, tags []string) string {
	// Another node may have filled the key since this one did. Then only the store can tell.
	alive := last != 0 && int32(uint32(last)-uint32(clock.Now()/tick)) > 1
	outdated, _ := f.Predecessor()
	switch stale, _ := f.Stale(); {
	case stale != nil:
		return "expired"
	case (alive || outdated) && b.countDrop(f, tags, uint32(last>>32)):
		return "dropped"
	case alive:
		return "evicted"
	case last != 0:
		return "expired"
	case run.until == 0:
		return "not-stored"
	case len(f.Query.Vary) > 0 || run.URL != 0 && b.last.Get(run.URL) != 0:
		return "new-variant"
	}
	return "new-url"
}

// countDrop counts the last invalidation of a fill's scopes and tags since a position, if there is one.
func (b *Book) countDrop(f *cache.Fill, tags []string, since uint32) bool {
	c, scopes, route := b.Cache, f.Query.Scopes, f.Query.Origin.Route
	outdated, by := f.Predecessor()
	var (
		latest  uint32
		dropped string // the tag, if it was one
		author  stats.Author
	)
	consider := func(id scope.ID, tag string) {
		position, who := c.Stats.Drops.Last(id)
		if after := position - since; id == by {
			latest, dropped, author = math.MaxUint32, tag, who
		} else if position != 0 && int32(after) > 0 && after > latest {
			latest, dropped, author = after, tag, who
		}
	}
	for _, tag := range tags {
		if id := c.Space.Tag(tag); !outdated || id == by || slices.Contains(scopes, id) {
			consider(id, tag)
		}
	}
	if latest == 0 && (by == 0 || slices.Contains(scopes, by)) {
		for _, id := range scopes {
			consider(id, "")
		}
	}
	// The old entry may have had rows that the new one lacks.
	if latest == 0 && (outdated || c.Stats.NeverEvicted != nil && c.Stats.NeverEvicted()) {
		for _, tag := range tags {
			if whole := c.Whole(tag); c.IsSourceTag(tag) {
				consider(c.Space.Tag(whole), whole)
			}
		}
	}
	if latest == 0 && !outdated {
		return false
	}
	name := c.Whole(dropped)
	through := author.Of(name)
	switch {
	case dropped == "":
		name, through = cmp.Or(through, "(another node)"), ""
	case dropped == AnyWrite:
		name, through = cmp.Or(through, "(another node)"), "(any write)"
	case !c.IsSourceTag(dropped):
		name = family(dropped)
	}
	if route.DroppedBy.Add(name); through != "" {
		route.DroppedThrough.Add(through)
	}
	return true
}

// family returns a tag without what may be a value: "product:*" for "product:42".
func family(tag string) string {
	if tag[0] == 0 { // it stands for a value's key
		_, key, _ := strings.Cut(tag, ":")
		return "value " + family(cmp.Or(key, "*"))
	}
	end := strings.IndexFunc(tag, func(c rune) bool { return c != '_' && !unicode.IsLetter(c) })
	switch {
	case end < 0:
		return stats.NameOnly(tag)
	case strings.ContainsRune(":/-=.", rune(tag[end])):
		end++
	}
	return tag[:end] + "*"
}
