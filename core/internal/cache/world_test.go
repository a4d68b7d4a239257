package cache

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/cache/tier/tiertest"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

// world is some nodes with their callers. It keeps a history of all that they do.
type world struct {
	*tiertest.Site
	nodes   []*Cache
	options Options
	layout  tier.Layout
	likely  bool // queries foresee the late tag
	origin  *tier.Origin
	wg      sync.WaitGroup

	mu            sync.Mutex
	calls         []*call
	runs          []*run
	invalidations []invalidation
}

// outcome is how a run is meant to end.
type outcome uint8

const (
	succeeds outcome = iota
	isUnstorable
	fails
	findsNothing
	isPersonal
	panics
)

// call is one caller. It behaves as the layers above do.
type call struct {
	node, key int
	// If it has to run, that takes so long and ends so.
	takes   time.Duration
	outcome outcome
	// patience is when the caller hangs up. Zero is never.
	patience time.Duration
	// deaf says that its run ignores a cancellation.
	deaf bool

	arrived, answered clock.Moment
	action            Action
	got               *run // whose result it was given
}

// run is one run of a handler, for a call or for the refresh that a call set off.
type run struct {
	*call
	id           int
	began, ended clock.Moment
	extra        bool // it is to overtake a slow run
	cancelled    bool // its context ended
	thrownAway   bool
}

type invalidation struct {
	node, key      int
	began, ended   clock.Moment
	reachedCluster bool
}

// failure is a run's error.
type failure struct{ run *run }

func (failure) Error() string { return "the run failed" }

type anyEntry struct{}

func (anyEntry) Variant([]string) string { return "" }
func (anyEntry) Accepts(*Entry) bool     { return true }
func (anyEntry) ForOthers(*Entry) bool   { return false }

// newWorld starts nodes. If plant is not nil, it stands between each cache and its tier.
func newWorld(t *testing.T, site *tiertest.Site, nodes int, plant func(tier.Tier) tier.Tier) *world {
	w := &world{Site: site, options: Options{Lifetime: Lifetime{Set: true, TTL: time.Hour}, MaxWait: 15 * time.Second, RefreshTimeout: 30 * time.Second, MaxBody: 1 << 10}}
	if !site.Shared {
		nodes = 1
	}
	for range nodes {
		base := site.Tier()
		if plant != nil {
			base = plant(base)
		}
		c := New(base, new(Flights), tiertest.Space, tiertest.Log)
		t.Cleanup(func() { _ = c.Close() }) // the store may have been left broken
		w.nodes = append(w.nodes, c)
	}
	w.origin = &tier.Origin{Route: w.nodes[0].Stats.Route("/")}
	return w
}

// Each key has a tag that is known from the start, and one that its runs name when they end.
func earlyTag(key int) string { return fmt.Sprint("early:", key) }
func lateTag(key int) string  { return fmt.Sprint("late:", key) }

func (w *world) query(c *call) *Query {
	q := &Query{Options: &w.options, Loads: w.layout == tier.InPlace, Query: tier.Query{
		Key: fmt.Sprint(w.nodes[c.node].Prefix, "k", c.key), Layout: w.layout, Origin: w.origin, Policy: anyEntry{}, MaxBody: w.options.MaxBody,
		Scopes: []scope.ID{tiertest.Space.Responses(), tiertest.Space.Tag(earlyTag(c.key))},
	}}
	if w.likely {
		q.Likely = tiertest.Space.Tag(lateTag(c.key))
	}
	q.Arrive(w.nodes[c.node])
	return q
}

// start makes a call in the background.
func (w *world) start(c call) *call {
	c.node %= len(w.nodes)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.calls = append(w.calls, &c)
	w.wg.Go(func() { w.get(&c) })
	return &c
}

// do makes a call, and waits for all that have been made.
func (w *world) do(c call) *call {
	defer w.wg.Wait()
	return w.start(c)
}

func (w *world) get(c *call) {
	ctx, hangUp := context.WithCancel(context.Background())
	defer hangUp()
	if c.patience > 0 {
		defer time.AfterFunc(c.patience, hangUp).Stop()
	}
	c.arrived = clock.Mark()
	node, q := w.nodes[c.node], w.query(c)
	a := node.Get(ctx, q)
	if a.Action == TimedOut && !q.Loads {
		a = node.Overtake(ctx, q)
	}
	c.answered, c.action = clock.Mark(), a.Action
	var failed failure
	switch {
	case a.Action == RunFill:
		c.got = w.run(ctx, c, a.Fill)
	case errors.As(a.Err, &failed):
		c.got = failed.run
	case a.Entry != nil:
		id, _ := strconv.Atoi(string(a.Entry.Body))
		w.mu.Lock()
		c.got = w.runs[id]
		w.mu.Unlock()
	}
	if a.Action != ServeStale {
		return
	}
	if f := node.ClaimRefresh(w.query(c)); f != nil {
		node.Refresh(ctx, []*Fill{f}, func(ctx context.Context, _ []*Fill) error {
			w.run(ctx, c, f)
			return nil
		})
	}
}

func (w *world) run(ctx context.Context, c *call, f *Fill) *run {
	w.mu.Lock()
	r := &run{call: c, id: len(w.runs), began: clock.Mark(), extra: f.flight.extra}
	w.runs = append(w.runs, r)
	w.mu.Unlock()

	var life Run
	life.Start(ctx, f)
	ctx = life.Context(ctx)
	AddTags(ctx, []string{lateTag(c.key)})
	if c.deaf {
		time.Sleep(c.takes)
	} else {
		r.cancelled = task.Await(context.Background(), ctx.Done(), c.takes)
	}
	r.thrownAway, r.ended = life.Cancelled(), clock.Mark()

	d := &Draft{Record: wire.Record{
		Kind: wire.Response, Status: 200, Body: []byte(strconv.Itoa(r.id)), TTL: w.options.Lifetime.TTL,
		StaleWhileRevalidate: w.options.StaleWhileRevalidate, StaleIfError: w.options.StaleIfError,
		Keep: max(w.options.StaleWhileRevalidate, w.options.StaleIfError),
	}}
	if w.layout == tier.InPlace {
		d.Kind = wire.Value
	}
	switch {
	case r.thrownAway && !r.cancelled:
		life.Discard()
	case r.thrownAway, c.outcome == panics:
	case c.outcome == fails, c.outcome == findsNothing:
		f.Fail(Failure{Err: failure{r}, Absent: c.outcome == findsNothing})
	case c.outcome == isPersonal:
		f.Pass(Everyone)
	case c.outcome == isUnstorable:
		d.Unstorable = reason.NoLifetime
		fallthrough
	default:
		f.Store(d)
	}
	f.Abandon()
	return r
}

func (w *world) invalidate(node, key int, tag string) {
	node %= len(w.nodes)
	began := clock.Mark()
	err := w.nodes[node].Invalidate(context.Background(), []scope.ID{tiertest.Space.Tag(tag)}, true)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.invalidations = append(w.invalidations, invalidation{node, key, began, clock.Mark(), err == nil})
}
