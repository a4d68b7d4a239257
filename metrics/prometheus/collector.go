// Package promrc exports a routecache engine's counters to Prometheus:
//
//	prometheus.MustRegister(promrc.NewCollector(engine))
//	mux.Handle("/metrics", promhttp.Handler())
//
// It reads [routecache.Engine.Stats] on each scrape and adds no work to a request.
package promrc

import (
	"maps"
	"strconv"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"

	routecache "github.com/routecache/routecache/core"
)

// Option configures a collector.
type Option func(*collector)

// ConstLabels adds labels to every metric, to tell several engines apart in one registry.
// Registering fails if one is invalid, or is named route, outcome, tier, reason or cause.
func ConstLabels(labels prometheus.Labels) Option {
	return func(c *collector) { maps.Copy(c.labels, labels) }
}

type collector struct {
	engine *routecache.Engine
	labels prometheus.Labels
	descs  []*prometheus.Desc

	requests, hits, bypasses, notStored, retries, refreshes, refreshFailures, fills, saved *prometheus.Desc
	checks, mismatches, shadow, quarantined                                                *prometheus.Desc
	invalidations, invalidationErrors, pending                                             *prometheus.Desc
	latency, errors, breaker, bytes, maxBytes, entries, evictions                          *prometheus.Desc
}

// NewCollector returns a collector of the engine's metrics, whose names start with
// "routecache_". It panics if the engine or an option is nil.
func NewCollector(engine *routecache.Engine, opts ...Option) prometheus.Collector {
	if engine == nil {
		panic("promrc: the engine is nil")
	}
	c := &collector{engine: engine, labels: prometheus.Labels{}}
	for _, opt := range opts {
		if opt == nil {
			panic("promrc: an option is nil")
		}
		opt(c)
	}
	c.requests = c.desc("requests_total", "Requests and calls for values, each counted once.", "route", "outcome")
	c.hits = c.desc("hits_total", "Fresh entries served, by where they were found.", "route", "tier")
	c.bypasses = c.desc("bypasses_total", "Requests that skipped the cache.", "route", "reason")
	c.notStored = c.desc("not_stored_total", "Misses that stored nothing.", "route", "reason")
	c.retries = c.desc("retries_total", "Misses because the store failed or held garbage.", "route")
	c.refreshes = c.desc("refreshes_total", "Background refreshes, with those that failed.", "route")
	c.refreshFailures = c.desc("refresh_failures_total", "Background refreshes that failed.", "route")
	c.fills = c.desc("fill_duration_seconds", "Time that the handler or loader took for misses and refreshes.", "route")
	c.saved = c.desc("time_saved_seconds_total", "Handler or loader time that the cache spared.", "route")
	c.checks = c.desc("checks_total", "Hits that were compared with a run of the handler or loader.", "route")
	c.mismatches = c.desc("mismatches_total", "Compared hits that were wrong.", "route", "cause")
	c.shadow = c.desc("shadow", "1 for a route whose hits are counted but not served.", "route")
	c.quarantined = c.desc("quarantined", "1 for a route that is no longer cached, since it served one client's response to another.", "route")
	c.invalidations = c.desc("invalidations_total", "Calls and writes that invalidated.")
	c.invalidationErrors = c.desc("invalidation_errors_total", "Invalidations that did not reach the store at once.")
	c.pending = c.desc("pending_invalidations", "Invalidated scopes that the store has yet to hear of.")
	c.latency = c.desc("store_call_duration_seconds", "Time that calls to the shared store took.")
	c.errors = c.desc("store_errors_total", "Calls to the shared store that failed or timed out.")
	c.breaker = c.desc("store_breaker_open", "1 while the shared store is left alone after repeated failures, else 0.")
	c.bytes = c.desc("store_used_bytes", "Memory in use by the memory store or the L1.")
	c.maxBytes = c.desc("store_limit_bytes", "Budget of the memory store or the L1.")
	c.entries = c.desc("store_entries", "Entries in the memory store or the L1.")
	c.evictions = c.desc("store_evictions_total", "Live entries dropped from the memory store or the L1 to make room.")
	return c
}

func (c *collector) desc(name, help string, labels ...string) *prometheus.Desc {
	desc := prometheus.NewDesc("routecache_"+name, help, labels, c.labels)
	c.descs = append(c.descs, desc)
	return desc
}

func (c *collector) Describe(ch chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		ch <- desc
	}
}

func (c *collector) Collect(ch chan<- prometheus.Metric) {
	s, out := c.engine.Stats(), scrape(ch)
	for i := range s.Routes {
		c.collectRoute(out, &s.Routes[i])
	}
	out.counter(c.invalidations, s.Invalidations)
	out.counter(c.invalidationErrors, s.InvalidationErrors)
	out.gauge(c.pending, int64(s.PendingInvalidations))
	if s.Store.Shared {
		var open int64
		if s.Store.BreakerOpen {
			open = 1
		}
		out.histogram(c.latency, s.Store.Latency)
		out.counter(c.errors, s.Store.Errors)
		out.gauge(c.breaker, open)
	}
	if usage := s.Store.Usage; usage != (routecache.Usage{}) {
		out.gauge(c.bytes, usage.Bytes)
		out.gauge(c.maxBytes, usage.MaxBytes)
		out.gauge(c.entries, usage.Entries)
		out.counter(c.evictions, usage.Evictions)
	}
}

func (c *collector) collectRoute(out scrape, rt *routecache.RouteStats) {
	route := rt.Route
	if !utf8.ValidString(route) {
		route = strconv.Quote(route) // one invalid label would fail the whole scrape
	}
	var bypasses uint64
	for reason, n := range rt.Bypasses {
		bypasses += n
		out.counter(c.bypasses, n, route, reason)
	}
	for reason, n := range rt.NotStored {
		out.counter(c.notStored, n, route, reason)
	}
	out.counter(c.requests, rt.LocalHits+rt.SharedHits, route, "hit")
	out.counter(c.requests, rt.Coalesced, route, "coalesced")
	out.counter(c.requests, rt.Stale, route, "stale")
	out.counter(c.requests, rt.Misses-rt.Retries, route, "miss")
	if rt.Retries > 0 {
		out.counter(c.requests, rt.Retries, route, "retry")
	}
	out.counter(c.requests, bypasses, route, "bypass")
	out.counter(c.hits, rt.LocalHits, route, routecache.TierLocal.String())
	out.counter(c.hits, rt.SharedHits, route, routecache.TierShared.String())
	out.counter(c.retries, rt.Retries, route)
	out.counter(c.refreshes, rt.Refreshes, route)
	out.counter(c.refreshFailures, rt.RefreshFailures, route)
	out.histogram(c.fills, rt.FillTime, route)
	out <- prometheus.MustNewConstMetric(c.saved, prometheus.CounterValue, rt.TimeSaved.Seconds(), route)
	c.collectChecks(out, rt, route)
}

// collectChecks adds no series to a route that is not checked. One that is has every cause from
// the start, so that the first mismatch shows as an increase.
func (c *collector) collectChecks(out scrape, rt *routecache.RouteStats, route string) {
	if rt.Checked > 0 {
		out.counter(c.checks, rt.Checked, route)
		mismatches := map[string]uint64{"header": 0, "changed": 0, "unexplained": 0, "unstable": 0}
		maps.Copy(mismatches, rt.Mismatches)
		for cause, n := range mismatches {
			out.counter(c.mismatches, n, route, cause)
		}
	}
	if rt.Shadow {
		out.gauge(c.shadow, 1, route)
	}
	if rt.Quarantined {
		out.gauge(c.quarantined, 1, route)
	}
}

type scrape chan<- prometheus.Metric

func (s scrape) counter(desc *prometheus.Desc, n uint64, labels ...string) {
	s <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n), labels...)
}

func (s scrape) gauge(desc *prometheus.Desc, n int64, labels ...string) {
	s <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(n), labels...)
}

func (s scrape) histogram(desc *prometheus.Desc, h routecache.Histogram, labels ...string) {
	buckets := make(map[float64]uint64, len(h.Bounds))
	var below uint64
	for i, bound := range h.Bounds {
		below += h.Counts[i]
		buckets[bound.Seconds()] = below
	}
	s <- prometheus.MustNewConstHistogram(desc, h.Count, h.Sum.Seconds(), buckets, labels...)
}
