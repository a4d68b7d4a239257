package admin

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

type statsBody struct {
	Node          string    `json:"node"`
	Since         time.Time `json:"since"`
	UptimeSeconds float64   `json:"uptime_seconds"`
	countsBody
	// Cluster is left out if the store is in memory.
	Cluster *clusterBody `json:"cluster,omitempty"`
}

type countsBody struct {
	Routes               []routeBody       `json:"routes"`
	Advice               map[string]string `json:"advice"`
	Invalidations        uint64            `json:"invalidations"`
	InvalidationErrors   uint64            `json:"invalidation_errors"`
	PendingInvalidations int               `json:"pending_invalidations"`
	Store                storeBody         `json:"store"`
	Sources              []sourceBody      `json:"sources,omitempty"`
}

type sourceBody struct {
	Name           string `json:"name"`
	Statements     uint64 `json:"statements"`
	WithoutContext uint64 `json:"without_context"`
	NotUnderstood  uint64 `json:"not_understood"`
}

type routeBody struct {
	Route            string            `json:"route"`
	Admin            bool              `json:"admin,omitempty"`
	LocalHits        uint64            `json:"local_hits"`
	SharedHits       uint64            `json:"shared_hits"`
	Coalesced        uint64            `json:"coalesced"`
	Stale            uint64            `json:"stale"`
	Misses           uint64            `json:"misses"`
	Retries          uint64            `json:"retries"`
	Bypasses         map[string]uint64 `json:"bypasses"`
	NotStored        map[string]uint64 `json:"not_stored"`
	Refreshes        uint64            `json:"refreshes"`
	RefreshFailures  uint64            `json:"refresh_failures"`
	FillTime         timing            `json:"fill_time"`
	TimeSavedSeconds float64           `json:"time_saved_seconds"`
	Checked          uint64            `json:"checked,omitempty"`
	Mismatches       map[string]uint64 `json:"mismatches,omitempty"`
	Findings         []findingBody     `json:"findings,omitempty"`
	Shadow           bool              `json:"shadow,omitempty"`
	Quarantined      bool              `json:"quarantined,omitempty"`
}

type findingBody struct {
	Cause  string `json:"cause"`
	Name   string `json:"name,omitempty"`
	Count  uint64 `json:"count"`
	Advice string `json:"advice"`
}

type storeBody struct {
	Shared      bool   `json:"shared"`
	Latency     timing `json:"latency"`
	Errors      uint64 `json:"errors"`
	BreakerOpen bool   `json:"breaker_open"`
	Bytes       int64  `json:"bytes"`
	MaxBytes    int64  `json:"max_bytes"`
	Entries     int64  `json:"entries"`
	Evictions   uint64 `json:"evictions"`
}

type timing struct {
	Count      uint64  `json:"count"`
	SumSeconds float64 `json:"sum_seconds"`
	// P99 is the bound of a bucket. It is null if there is no count, or no bound is high enough.
	P99 *float64 `json:"p99_under_seconds"`
}

func (h *handler) stats(w http.ResponseWriter, r *http.Request) {
	sent := r.URL.Path
	if u, err := url.ParseRequestURI(r.RequestURI); err == nil {
		sent = u.Path
	}
	s := h.engine.Stats()
	body := statsBody{Node: s.Node, Since: s.Since, UptimeSeconds: time.Since(s.Since).Seconds(), countsBody: newCounts(&s, sent)}
	if s.Store.Shared {
		body.Cluster = h.cluster(r.Context(), sent)
	}
	reply(w, http.StatusOK, body)
}

func newCounts(s *routecache.Stats, statsPath string) countsBody {
	usage := s.Store.Usage
	body := countsBody{
		Routes: make([]routeBody, len(s.Routes)), Advice: map[string]string{},
		Invalidations: s.Invalidations, InvalidationErrors: s.InvalidationErrors, PendingInvalidations: s.PendingInvalidations,
		Store: storeBody{
			Shared: s.Store.Shared, Latency: summarize(s.Store.Latency), Errors: s.Store.Errors, BreakerOpen: s.Store.BreakerOpen,
			Bytes: usage.Bytes, MaxBytes: usage.MaxBytes, Entries: usage.Entries, Evictions: usage.Evictions,
		},
	}
	for _, source := range s.Sources {
		body.Sources = append(body.Sources, sourceBody{source.Name, source.Statements, source.WithoutContext, source.NotUnderstood})
	}
	for i, rt := range s.Routes {
		body.Routes[i] = routeBody{
			Route: rt.Route, Admin: leadsHere(rt.Route, statsPath),
			LocalHits: rt.LocalHits, SharedHits: rt.SharedHits, Coalesced: rt.Coalesced, Stale: rt.Stale,
			Misses: rt.Misses, Retries: rt.Retries, Bypasses: rt.Bypasses, NotStored: rt.NotStored,
			Refreshes: rt.Refreshes, RefreshFailures: rt.RefreshFailures,
			FillTime: summarize(rt.FillTime), TimeSavedSeconds: rt.TimeSaved.Seconds(),
			Checked: rt.Checked, Mismatches: rt.Mismatches, Shadow: rt.Shadow, Quarantined: rt.Quarantined,
		}
		for _, f := range rt.Findings {
			body.Routes[i].Findings = append(body.Routes[i].Findings, findingBody{f.Cause, f.Name, f.Count, f.Advice})
		}
		for _, counts := range [...]map[string]uint64{rt.Bypasses, rt.NotStored} {
			for name := range counts {
				body.Advice[name] = advice(name)
			}
		}
	}
	return body
}

func advice(name string) string {
	for why := range reason.Count {
		if why.String() == name {
			return why.Advice()
		}
	}
	return ""
}

// leadsHere reports whether a pattern is the handler's own, given the path of its stats,
// so that the page's polling does not pass for the application's traffic.
func leadsHere(pattern, statsPath string) bool {
	prefix := strings.TrimSuffix(statsPath, "/api/stats")
	rest, under := strings.CutPrefix(pattern, prefix)
	if !under || prefix == "" {
		return false
	}
	_, matches := scope.Match(pattern, statsPath)
	return matches || rest == "" || rest == "/" || rest == "*"
}

func summarize(h routecache.Histogram) timing {
	t := timing{Count: h.Count, SumSeconds: h.Sum.Seconds()}
	var below uint64
	for i, bound := range h.Bounds {
		if below += h.Counts[i]; below > 0 && below*100 >= h.Count*99 {
			seconds := bound.Seconds()
			t.P99 = &seconds
			break
		}
	}
	return t
}
