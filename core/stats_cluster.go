package routecache

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/stats"
)

// summaryRoutes is how many routes a node's summary has by name.
const summaryRoutes = 200

// ShareStats has the engine leave a summary of its [Stats] in the shared store every few seconds,
// until it is closed. The admin handler calls it. Without it, an engine leaves summaries only
// while another node is calling [Engine.ClusterStats], and only if the store is a [Notifier].
// On any store, it also starts the minutes that [RouteStats.RecentReads] goes by.
func (e *Engine) ShareStats() {
	if e.marking.Do(e.markLater); e.node != nil {
		e.node.KeepSummary()
	}
}

func (e *Engine) markLater() {
	time.AfterFunc(time.Minute, func() {
		if e.cache.Closed() {
			return
		}
		for _, rt := range e.cache.Stats.Routes.All() {
			s := routeStats(rt)
			reads, hits := s.reads(), s.served()
			for i := len(rt.Marks) - 1; i >= 0; i-- {
				reads, hits = rt.Marks[i].Reads.Swap(reads), rt.Marks[i].Hits.Swap(hits)
			}
		}
		e.markLater()
	})
}

// startStats names the engine, and gives its counters what they need.
func (e *Engine) startStats() {
	host, _ := os.Hostname() // a node can do without
	e.name = host + "-" + strings.ToLower(rand.Text()[:4])
	e.cache.Stats.Drops = &e.local.drops
	if e.node != nil {
		e.node.SetSummary(e.summary)
	} else if e.usage != nil {
		e.cache.Stats.NeverEvicted = func() bool { return e.usage.Usage().Evictions == 0 }
	}
}

// ClusterStats returns the stats of each running engine on the same store and prefix, with this
// one first, and their sum. The others' are a few seconds old, and have all but their 200 busiest
// routes under "(other)". If the store fails, the results are this engine's alone.
func (e *Engine) ClusterStats(ctx context.Context) (total Stats, nodes []Stats, err error) {
	nodes = []Stats{e.Stats()}
	nodes[0].At = time.Now()
	if e.node != nil {
		var summaries [][]byte
		summaries, err = e.node.Summaries(ctx)
		for _, summary := range summaries {
			if s := (Stats{}); json.Unmarshal(summary, &s) == nil {
				nodes = append(nodes, s)
			}
		}
	}
	slices.SortFunc(nodes[1:], func(a, b Stats) int { return cmp.Or(strings.Compare(a.Node, b.Node), a.Since.Compare(b.Since)) })
	total = sumOf(nodes...)
	total.Since = slices.MinFunc(nodes, func(a, b Stats) int { return a.Since.Compare(b.Since) }).Since
	total.At, total.Store.Usage = nodes[0].At, nodes[0].Store.Usage // which may be that of the store itself
	return total, nodes, cache.StoreError(err)
}

// summary is the engine's stats in JSON. The names of their fields are part of the API, so every
// release reads it.
func (e *Engine) summary() []byte {
	s := e.Stats()
	if s.At = time.Now(); len(s.Routes) > summaryRoutes {
		slices.SortFunc(s.Routes, func(a, b RouteStats) int {
			return cmp.Or(cmp.Compare(len(b.Findings), len(a.Findings)), cmp.Compare(b.reads(), a.reads()))
		})
		rest := sumOf(s.Routes[summaryRoutes:]...)
		rest.Route = memo.Other
		s.Routes = append(s.Routes[:summaryRoutes], rest)
	}
	summary, _ := json.Marshal(s) // it holds nothing that JSON lacks
	return summary
}

// sumOf adds up stats, field by field. Of a text it takes the first, and of feeds the worst.
func sumOf[T any](parts ...T) (sum T) {
	for i := range parts {
		add(reflect.ValueOf(&sum).Elem(), reflect.ValueOf(&parts[i]).Elem())
	}
	return sum
}

func add(sum, part reflect.Value) {
	switch s := sum.Addr().Interface().(type) {
	case *uint64:
		*s += part.Uint()
	case *int, *time.Duration:
		sum.SetInt(sum.Int() + part.Int())
	case *bool:
		*s = *s || part.Bool()
	case *string:
		*s = cmp.Or(*s, part.String())
	case *map[string]uint64:
		if *s == nil && !part.IsNil() {
			*s = map[string]uint64{}
		}
		for name, n := range part.Interface().(map[string]uint64) {
			(*s)[name] += n
		}
	case *Histogram:
		if s.Bounds == nil {
			*s = histogramOf(new(stats.Histogram))
		}
		h := part.Addr().Interface().(*Histogram)
		s.Count, s.Sum = s.Count+h.Count, s.Sum+h.Sum
		for i, n := range h.Counts {
			s.Counts[min(i, len(s.Bounds))] += n
		}
	case **FeedStats:
		if f := part.Interface().(*FeedStats); f != nil && (*s == nil || (*s).Current && (!f.Current || f.Lag > (*s).Lag)) {
			*s = f
		}
	case *[]RouteStats:
		addNamed(s, part, func(rt *RouteStats) string { return rt.Route })
	case *[]SourceStats:
		addNamed(s, part, func(source *SourceStats) string { return source.Name })
	case *[]ResultStats:
		addNamed(s, part, func(r *ResultStats) string { return r.Statement })
	case *[]Finding: // leaks first
		addNamed(s, part, func(f *Finding) string {
			return fmt.Sprint(f.Cause != "header", f.Cause == "unstable", f.Cause, f.Name)
		})
	case *Stats, *RouteStats, *SourceStats, *ResultStats, *Finding, *StoreStats:
		for i := range sum.NumField() {
			if sum.Field(i).CanSet() {
				add(sum.Field(i), part.Field(i))
			}
		}
	}
}

// addNamed adds a list to another, which has one element for each name, in their order.
func addNamed[T any](sum *[]T, part reflect.Value, name func(*T) string) {
	byName := map[string][]T{}
	for _, element := range slices.Concat(*sum, part.Interface().([]T)) {
		byName[name(&element)] = append(byName[name(&element)], element)
	}
	if !part.IsNil() {
		*sum = make([]T, 0, len(byName))
		for _, name := range slices.Sorted(maps.Keys(byName)) {
			*sum = append(*sum, sumOf(byName[name]...))
		}
	}
}
