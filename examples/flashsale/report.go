package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"sync"
	"text/tabwriter"
	"time"
)

type latencies []time.Duration

// at returns the least latency that a share of them does not exceed.
func (l latencies) at(share float64) time.Duration {
	if len(l) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(l))[int(math.Ceil(share*float64(len(l))))-1]
}

// tally is what came of some requests.
type tally struct {
	mu sync.Mutex
	latencies
	reads, errors int
	hits          int // reads that made no query of their own
	stale         int // hits on an expired entry
	waited        int // reads that waited for a query, their own or another's
	queries       int64
	firstError    error
}

func (t *tally) add(r request, res response, err error, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.latencies = append(t.latencies, took); err != nil {
		t.errors++
		t.firstError = cmp.Or(t.firstError, err)
	}
	if r.method != http.MethodGet {
		return
	}
	t.reads++
	hit := err == nil && (res.cache == "HIT" || res.cache == "STALE")
	if hit {
		t.hits++
	}
	if res.cache == "STALE" {
		t.stale++
	}
	if !hit || res.collapsed {
		t.waited++
	}
}

func (t *tally) hitPercent() float64 { return 100 * float64(t.hits) / float64(t.reads) }

func ms(d time.Duration) string { return fmt.Sprintf("%.2f ms", d.Seconds()*1000) }

func (r *results) print(out io.Writer) {
	fmt.Fprintf(out, "\n%d node process(es); %s\n\n", r.nodes, r.setup)
	fmt.Fprintf(out, "Burst: %d requests for one cold product, as HTTP/2 streams on %d connections. The nodes\n"+
		"  hold each in front of the cache until all have arrived; latency counts from their release.\n", r.burst, r.connections)
	fmt.Fprintf(out, "Skewed: %d requests a second for %v, Zipf %g; %g%% change a price, and %g%% of reads are listings.\n",
		r.rate, r.duration, skew, 100*r.writes, 100*listingShare)
	fmt.Fprintf(out, "Hot: the top %d products at the same rate, with lifetimes of an hour and of %v.\n\n", hotProducts, shortLife)

	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "\trequests\terrors\tqueries\thits\tp50\tp99")
	var firstError error
	for _, row := range []struct {
		name string
		*tally
	}{
		{"burst, no cache", r.burstRuns[without]}, {"burst, cache", r.burstRuns[with]},
		{"skewed, no cache", r.skewed[without]}, {"skewed, cache", r.skewed[with]},
		{"hot, entries last", r.lasting}, {"hot, entries expire", r.expiring},
		{"after a restart", r.restarted},
	} {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%.3f%%\t%s\t%s\n",
			row.name, len(row.latencies), row.errors, row.queries, row.hitPercent(), ms(row.at(0.5)), ms(row.at(0.99)))
		firstError = cmp.Or(firstError, row.firstError)
	}
	fmt.Fprintln(table, "\nnew price on every node\tchanges\tp50\tp99\tmax")
	for i, name := range [...]string{without: "no cache", with: "cache"} {
		l := r.visible[i]
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\n", name, len(l), ms(l.at(0.5)), ms(l.at(0.99)), ms(l.at(1)))
	}
	fmt.Fprintln(table)
	table.Flush()

	for _, t := range r.targets() {
		verdict := "met   "
		if !t.met {
			verdict = "MISSED"
		}
		fmt.Fprintf(out, "%s  %s\n        %s\n", verdict, t.goal, t.measured)
	}
	if firstError != nil {
		fmt.Fprintln(out, "\nThe first error:", firstError)
	}
}

type target struct {
	goal, measured string
	met            bool
}

// noise is the rise in p99 that counts as none.
const noise = time.Millisecond

func (r *results) targets() []target {
	burst, skewed, visible := r.burstRuns[with], r.skewed[with], r.visible[with]
	saved := func(queries int64) float64 { return 100 - 100*float64(queries)/float64(r.skewed[without].queries) }
	before, after := r.lasting.at(0.99), r.expiring.at(0.99)
	return []target{{
		"the burst costs 1 query and no error",
		fmt.Sprintf("queries: %d; errors: %d; requests that waited for a query: %d", burst.queries, burst.errors, burst.waited),
		burst.queries == 1 && burst.errors == 0,
	}, {
		"skewed traffic has at least 97% hits and 92% fewer queries",
		fmt.Sprintf("%.1f%% hits; %.1f%% fewer queries, or %.1f%% with the %d of warming",
			skewed.hitPercent(), saved(skewed.queries), saved(skewed.queries+r.warming), r.warming),
		skewed.hitPercent() >= 97 && saved(skewed.queries) >= 92 && skewed.errors == 0,
	}, {
		"a new price is on every node within 50 ms at p99, and always within 1 s",
		fmt.Sprintf("p99 %s, max %s", ms(visible.at(0.99)), ms(visible.at(1))),
		visible.at(0.99) <= 50*time.Millisecond && visible.at(1) <= time.Second,
	}, {
		fmt.Sprintf("p99 does not rise (by more than %v) when hot entries expire", noise),
		fmt.Sprintf("from %s to %s; served stale: %d; waited for a query: %d", ms(before), ms(after), r.expiring.stale, r.expiring.waited),
		after <= before+noise && r.expiring.stale > 0 && r.expiring.errors == 0,
	}, {
		"the first requests after a restart are hits",
		fmt.Sprintf("%d of %d; queries for warming again: %d", r.restarted.hits, r.restarted.reads, r.warmingAgain),
		r.restarted.hits == r.restarted.reads,
	}}
}
