package routecache

import (
	"cmp"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/histogram"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/stats"
)

// Stats is what one engine has counted. [Engine.ClusterStats] has those of other nodes.
type Stats struct {
	// Node is the name of the engine's host.
	Node string
	// Since is when the engine was made.
	Since time.Time
	// At is when the engine had these counts. Only [Engine.ClusterStats] sets it.
	At time.Time
	// Routes is sorted by Route.
	Routes []RouteStats
	// Invalidations counts calls and writes that invalidated, and InvalidationErrors
	// those among them that did not reach the store at once.
	Invalidations, InvalidationErrors uint64
	// PendingInvalidations counts the scopes that the store has yet to hear of.
	PendingInvalidations int
	Store                StoreStats
	// Sources has one element for each [Source], such as a database that is followed.
	Sources []SourceStats

	_ struct{}
}

// RouteStats is what has been counted for one route. Each request counts in just one of
// LocalHits, SharedHits, Coalesced, Stale, Misses and Bypasses.
type RouteStats struct {
	// Route is a pattern, or "(values)", "(unmatched)", or "(other)" for all patterns
	// after the first 2,000.
	Route string
	// LocalHits came from the memory store or the L1, and SharedHits from the network.
	LocalHits, SharedHits uint64
	// Coalesced counts requests served by another's run.
	Coalesced uint64
	Stale     uint64
	// Misses counts requests that found nothing to serve, and Retries those among
	// them for which the store failed.
	Misses, Retries uint64
	// Bypasses counts requests that skipped the cache, by reason.
	Bypasses map[string]uint64
	// NotStored counts the misses that stored nothing, by reason.
	NotStored map[string]uint64
	// Refreshes counts background runs, with those that failed.
	Refreshes, RefreshFailures uint64
	// FillTime is how long the handler took for misses and refreshes.
	FillTime Histogram
	// TimeSaved adds up, for each request served without the handler, how long the
	// handler took to make that response.
	TimeSaved time.Duration

	// Checked counts the hits that [Shadow] or [Verify] has compared with a run.
	Checked uint64
	// Mismatches counts those among them that were wrong, by the Cause of a [Finding].
	Mismatches map[string]uint64
	// Findings says more about them, the most serious first.
	Findings []Finding
	// Shadow says that hits are counted but not served.
	Shadow bool
	// Quarantined says that the route is no longer cached, since it has served one client's
	// response to another.
	Quarantined bool

	_ struct{}
}

// Finding is one reason why a route's entries were wrong. It holds nothing of a request or a
// response but names.
type Finding struct {
	// Cause is one of these. Later releases may add causes.
	//
	//	header       the response depends on a request header that is not in the key
	//	changed      the data changed with no invalidation
	//	unexplained  one of those two; more requests will tell
	//	unstable     each run differs
	Cause string
	// Name lists the request headers, or for "unstable" the fields of the response.
	Name  string
	Count uint64
	// Advice says in a few sentences what is wrong and how to mend it.
	Advice string

	_ struct{}
}

// SourceStats is what has been counted for one [Source].
type SourceStats struct {
	Name       string
	Statements uint64
	// WithoutContext counts the statements whose context was of no request or loader that the
	// cache had seen. What they read counts for every handler and loader that is running.
	WithoutContext uint64
	// NotUnderstood counts those that were taken to read or write everything.
	NotUnderstood uint64

	_ struct{}
}

// StoreStats is the health of an engine's stores.
type StoreStats struct {
	// Shared says that the store is on the network. Otherwise Latency, Errors and
	// BreakerOpen stay zero.
	Shared bool
	// Latency is how long calls to the store took.
	Latency Histogram
	// Errors counts calls that failed or timed out.
	Errors uint64
	// BreakerOpen says that the store is not being called, after repeated failures.
	BreakerOpen bool
	// Usage is the store's own if it is a [UsageReporter], else the L1's, else zero.
	Usage Usage

	_ struct{}
}

// Histogram is a distribution of durations.
type Histogram struct {
	// Bounds are the inclusive upper limits of the buckets.
	Bounds []time.Duration
	// Counts has one count for each bound, and a last one for longer durations.
	Counts []uint64
	Count  uint64
	Sum    time.Duration

	_ struct{}
}

var hostname = sync.OnceValue(func() string {
	name, _ := os.Hostname() // a node can do without
	return name
})

// Stats returns a snapshot of the engine's counters. It does no I/O.
func (e *Engine) Stats() Stats {
	counted := &e.cache.Stats
	s := Stats{
		Node:               hostname(),
		Since:              counted.Since,
		Invalidations:      counted.Invalidations.Load(),
		InvalidationErrors: counted.InvalidationErrors.Load(),
		Store:              StoreStats{Latency: newHistogram()},
	}
	for _, rt := range counted.Routes.All() {
		s.Routes = append(s.Routes, routeStats(rt))
	}
	slices.SortFunc(s.Routes, func(a, b RouteStats) int { return strings.Compare(a.Route, b.Route) })
	if h := e.cache.Health(); h.Shared {
		s.PendingInvalidations = h.PendingInvalidations
		s.Store.Shared, s.Store.Errors, s.Store.BreakerOpen = true, h.Errors, h.BreakerOpen
		s.Store.Latency.add(h.Latency)
	}
	for _, source := range e.cache.Sources() {
		// The total is read last, so that it is never the smaller.
		s.Sources = append(s.Sources, SourceStats{
			Name: source.Name, WithoutContext: source.WithoutContext.Load(), NotUnderstood: source.NotUnderstood.Load(),
			Statements: source.Statements.Load(),
		})
	}
	if e.usage != nil {
		s.Store.Usage = e.usage.Usage()
	}
	return s
}

func newRouteStats(route string) RouteStats {
	return RouteStats{Route: route, Bypasses: map[string]uint64{}, NotStored: map[string]uint64{}, Mismatches: map[string]uint64{}, FillTime: newHistogram()}
}

func sortFindings(findings []Finding) {
	slices.SortStableFunc(findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(stats.CauseNamed(a.Cause), stats.CauseNamed(b.Cause)), cmp.Compare(b.Count, a.Count))
	})
}

func routeStats(rt *stats.Route) RouteStats {
	s := newRouteStats(rt.Pattern)
	s.Stale, s.Retries, s.Refreshes, s.RefreshFailures = rt.Stale.Load(), rt.Retries.Load(), rt.Refreshes.Load(), rt.RefreshFailures.Load()
	s.Misses = s.Retries
	var findings []stats.Finding
	s.Checked, s.Mismatches, findings = rt.Checks.Read()
	for _, f := range findings {
		s.Findings = append(s.Findings, Finding{Cause: f.Cause.String(), Name: f.Name, Count: f.Count, Advice: f.Advice()})
	}
	s.Shadow, s.Quarantined = rt.Checks.Shadowed.Load(), rt.Checks.Quarantined.Load()
	addByReason(s.NotStored, &rt.NotStored)
	for i := range rt.Stripes {
		stripe := &rt.Stripes[i]
		addByReason(s.Bypasses, &stripe.Bypasses)
		s.FillTime.add(&stripe.Fills)
		s.Misses += stripe.Misses.Load()
		s.Coalesced += stripe.Hits[0].Load()
		s.LocalHits += stripe.Hits[stats.Local].Load()
		s.SharedHits += stripe.Hits[stats.Shared].Load()
		s.TimeSaved += time.Duration(stripe.Saved.Load())
	}
	return s
}

func addByReason(named map[string]uint64, counts *[reason.Count]atomic.Uint64) {
	for why := range reason.Count {
		if n := counts[why].Load(); n > 0 {
			named[why.String()] += n
		}
	}
}

func newHistogram() Histogram {
	return Histogram{Bounds: slices.Clone(histogram.Bounds[:]), Counts: make([]uint64, len(histogram.Bounds)+1)}
}

func (s *Histogram) add(h *histogram.Histogram) {
	s.Sum += time.Duration(h.Sum.Load())
	for i := range h.Counts {
		n := h.Counts[i].Load()
		s.Counts[i] += n
		s.Count += n
	}
}
