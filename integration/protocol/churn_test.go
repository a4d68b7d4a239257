package protocol_test

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var unrelatedTags atomic.Int64

// invalidateUnrelated also names a tag that every write has, as a table's would be.
func (n *node) invalidateUnrelated() {
	if err := n.InvalidateTags(context.Background(), "row:"+strconv.FormatInt(unrelatedTags.Add(1), 10), "table"); err != nil {
		n.t.Error(err)
	}
}

// missedAfter runs the first fills of so many pages, calls work while all their handlers are
// running, and counts the pages that were not stored.
func (f *fleet) missedAfter(pages int, query string, work func()) int {
	var started, filled sync.WaitGroup
	started.Add(pages)
	proceed := make(chan struct{})
	f.during.Store(new(func(context.Context) { started.Done(); <-proceed }))
	for i := range pages {
		filled.Go(func() { f.nodes[i%len(f.nodes)].hits(page(i, query)) })
	}
	started.Wait()
	work()
	close(proceed)
	filled.Wait()
	f.during.Store(nil)
	return f.pass(pages, 1, query)
}

// This is a handler that takes a second, at 2,000 invalidations a second.
func TestFirstFillsOutlastOtherTagsInvalidations(t *testing.T) {
	onEach(t, everyKind, func(t *testing.T, f *fleet) {
		f.grow(8)
		missed := f.missedAfter(40, "tags=50", func() {
			each(8, func(i int) {
				for range 250 {
					f.nodes[i].invalidateUnrelated()
				}
			})
		})
		if t.Logf("%d of 40 first fills were lost", missed); missed > 2 {
			t.Error("want 95% stored")
		}
	})
}

func TestSimultaneousInvalidationsCostNoFill(t *testing.T) {
	onEach(t, everyClient, func(t *testing.T, f *fleet) {
		f.grow(8)
		// The first round opens the journal. The second has other tags, which nobody has seen.
		for _, query := range []string{"tags=1", "tags=2"} {
			if missed := f.missedAfter(32, query, func() { each(8, func(i int) { f.nodes[i].invalidateUnrelated() }) }); missed > 0 {
				t.Errorf("%s: %d of 32 fills were lost", query, missed)
			}
		}
	})
}

func TestOwnTagsInvalidationDefeatsAFirstFill(t *testing.T) {
	onEach(t, everyKind, func(t *testing.T, f *fleet) {
		writer := f.grow(2)
		for i, query := range []string{"tags=1", "tags=2"} {
			if missed := f.missedAfter(2, query, func() { must(t, writer.InvalidateTags(t.Context(), "/pages/0:"+strconv.Itoa(i))) }); missed != 1 {
				t.Errorf("%s: %d of 2 fills were lost, want only the one with the tag", query, missed)
			}
		}
	})
}

func TestManyPagesOfManyTagsUnderChurn(t *testing.T) {
	onEach(t, []string{onRedis, onMemcached}, func(t *testing.T, f *fleet) {
		f.grow(4)
		ctx, stop := context.WithCancel(t.Context())
		var churn sync.WaitGroup
		defer churn.Wait()
		defer stop()
		start, before := time.Now(), unrelatedTags.Load()
		for i := range 16 {
			churn.Go(func() {
				for tick := time.Tick(8 * time.Millisecond); ctx.Err() == nil; <-tick {
					f.nodes[i%4].invalidateUnrelated()
				}
			})
		}
		const pages = 1500
		f.pass(pages, 0, "tags=17")
		second, third := f.pass(pages, 1, "tags=17"), f.pass(pages, 2, "tags=17")
		rate := float64(unrelatedTags.Load()-before) / time.Since(start).Seconds()
		if t.Logf("at %.0f invalidations a second, %d missed on the second pass and %d on the third", rate, second, third); second > pages/20 || third > 0 {
			t.Error("want at most 5%, and then none")
		}
	})
}
