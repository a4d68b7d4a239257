package cache

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/cache/tier/tiertest"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/steptest"
)

// The model test makes random calls, invalidations and store faults on several nodes, and then
// checks the history against rules that know nothing of how the cache works.

var seeds = flag.Int("seeds", 9, "how many histories the model test makes for each kind of tier")

const (
	modelKeys  = 3
	longestRun = 400 * time.Millisecond
	// notice is how long a node may take to learn what another has done.
	notice = 150 * time.Millisecond
	// recovery is how long a fault has effects: leases expire, and breakers close.
	recovery = 4 * time.Second
)

// span is a stretch of the clock.
type span struct{ from, to int64 }

func between(from, to clock.Moment) span { return span{from.Time, to.Time} }

func (s span) meets(o span) bool             { return s.from <= o.to && o.from <= s.to }
func (s span) andAfter(d time.Duration) span { return span{s.from, s.to + int64(d)} }
func (c *call) waited() time.Duration        { return time.Duration(c.answered.Time - c.arrived.Time) }

// history is a world that has been played to its end.
type history struct {
	*world
	store  *faultyStore
	faults []span
	// storm says that one key is invalidated all the time, and nothing else goes wrong.
	storm bool
}

// bug is a fault that is planted in the nodes or in their store.
type bug struct {
	inTier  func(tier.Tier) tier.Tier
	ignores func(key string, value []byte) bool
}

func newHistory(t *testing.T, kind tiertest.Kind, nodes int, plant bug) *history {
	site := tiertest.NewSite(kind)
	store := &faultyStore{Store: site.Store, ignores: plant.ignores, saved: steptest.Data{}}
	store.Meddle, store.scatters = store.meddle, kind.Sharded
	h := &history{world: newWorld(t, site, nodes, plant.inTier), store: store}
	for _, node := range site.Members {
		node.SetSummary(func() []byte { return nil })
		node.KeepSummary()
	}
	return h
}

func (h *history) end() *history {
	h.wg.Wait()
	time.Sleep(recovery) // for the refreshes
	for _, node := range h.nodes {
		_ = node.Close() // which writes too
	}
	synctest.Wait()
	return h
}

// playStorm makes a history of a hot key. The seed decides which of its tags are invalidated, and how often.
func playStorm(t *testing.T, kind tiertest.Kind, seed uint64, plant bug) *history {
	const nodes = 6
	rng, h := rand.New(rand.NewPCG(seed, 1)), newHistory(t, kind, nodes, plant)
	h.storm, h.layout, h.likely = true, tier.Layout(seed/3%2), seed%4 == 2
	tags := [][]string{{lateTag(0)}, {earlyTag(0)}, {earlyTag(0), lateTag(0)}}[seed%3]
	every := []int{10, 40, 100}[rng.IntN(3)]
	for range 500 {
		if node, tag := rng.IntN(nodes), tags[rng.IntN(len(tags))]; rng.IntN(every) == 0 {
			h.wg.Go(func() { h.invalidate(node, 0, tag) })
		} else {
			h.start(call{node: node, takes: longestRun})
		}
		time.Sleep(time.Duration(rng.Int64N(int64(15 * time.Millisecond))))
	}
	return h.end()
}

// play makes one history. The seed also decides which troubles there are, so that the rules
// which those would excuse get tested too.
func play(t *testing.T, kind tiertest.Kind, seed uint64, plant bug) *history {
	rng := rand.New(rand.NewPCG(seed, 0))
	upTo := func(d time.Duration) time.Duration { return time.Duration(rng.Int64N(int64(d))) }
	h := newHistory(t, kind, 3, plant)
	faulty, badRuns := kind.Shared && seed%3 == 2, seed%3 > 0
	h.layout, h.likely = tier.Layout(rng.IntN(2)), seed%5 == 1
	if rng.IntN(2) == 0 {
		h.options.Lifetime.TTL = 2 * time.Second
		h.options.StaleWhileRevalidate, h.options.StaleIfError = time.Duration(rng.IntN(2))*time.Hour, time.Duration(rng.IntN(2))*time.Hour
	}
	if seed%4 == 3 {
		h.options.MaxWait = longestRun / 3
	}
	for range 400 {
		node, key := rng.IntN(3), rng.IntN(modelKeys)
		switch n := rng.IntN(100); {
		case n < 12:
			tag := []string{earlyTag(key), lateTag(key)}[rng.IntN(2)]
			h.wg.Go(func() { h.invalidate(node, key, tag) })
		case n < 13 && faulty:
			h.faults = append(h.faults, span{clock.Now(), clock.Now()})
			h.store.evict(func() bool { return rng.IntN(3) == 0 })
		case n < 14 && faulty:
			lasts := upTo(2 * time.Second)
			h.faults = append(h.faults, span{clock.Now(), clock.Now() + int64(lasts)})
			h.store.become(1 + fault(rng.IntN(int(losesReplies))))
			h.wg.Go(func() {
				time.Sleep(lasts)
				h.store.become(healthy)
			})
		case n < 15 && faulty && kind.Extras:
			h.faults = append(h.faults, span{clock.Now(), clock.Now()})
			h.store.goBack()
		default:
			c := call{node: node, key: key, takes: upTo(longestRun), deaf: rng.IntN(4) == 0}
			if rng.IntN(5) == 0 {
				c.patience = 1 + upTo(longestRun)
			}
			if badRuns && rng.IntN(3) == 0 {
				c.outcome = 1 + outcome(rng.IntN(int(panics)))
			}
			h.start(c)
		}
		if rng.IntN(3) == 0 {
			time.Sleep(upTo(150 * time.Millisecond))
		}
	}
	return h.end()
}

func (h *history) faultyDuring(s span) bool {
	return slices.ContainsFunc(h.faults, func(f span) bool { return f.andAfter(recovery).meets(s) })
}

func (h *history) invalidatedDuring(key int, s span) bool {
	return slices.ContainsFunc(h.invalidations, func(i invalidation) bool { return i.key == key && between(i.began, i.ended).meets(s) })
}

// endedDuring reports whether such a run of the key ended then. What it leaves lasts a second.
func (h *history) endedDuring(key int, s span, such func(*run) bool) bool {
	return slices.ContainsFunc(h.runs, func(r *run) bool {
		return r.key == key && such(r) && between(r.ended, r.ended).andAfter(time.Second+notice).meets(s)
	})
}

func (r *run) leftNoEntry() bool { return r.thrownAway || r.outcome != succeeds }
func (r *run) leftNothing() bool {
	return r.thrownAway || r.outcome == isPersonal || r.outcome == panics
}

// violations checks every rule.
func (h *history) violations() (found []string) {
	report := func(rule string, format string, args ...any) {
		found = append(found, rule+": "+fmt.Sprintf(format, args...))
	}
	for _, c := range h.calls {
		if i := h.missedInvalidation(c); i != nil {
			report("old", "a caller on node %d got run %d, which node %d had invalidated %v earlier", c.node, c.got.id, i.node, time.Duration(c.arrived.Time-i.ended.Time))
		}
		if c.got != nil && c.got.call != c && (c.got.key != c.key || c.got.leftNothing()) {
			report("another's", "a caller of key %d got run %d of key %d, which was not to be shared", c.key, c.got.id, c.got.key)
		}
		if h.waitedTooLong(c) {
			report("slow", "a caller on node %d waited %v", c.node, c.waited())
		}
	}
	for i, r := range h.runs {
		for _, earlier := range h.runs[:i] {
			if h.isNeedless(r, earlier) {
				report("needless", "run %d on node %d, after run %d on node %d", r.id, r.node, earlier.id, earlier.node)
			}
		}
		if c := h.letDown(r); c != nil {
			report("cancelled", "run %d on node %d, though a caller on node %d was waiting", r.id, r.node, c.node)
		}
	}
	// In a storm too, only the few whose look races with a change of holder wait for a third run.
	slow := slices.DeleteFunc(slices.Clone(h.calls), func(c *call) bool { return c.waited() <= 2*(longestRun+notice) })
	if h.storm && len(slow) > len(h.calls)/20 {
		report("slow", "%d of %d callers waited for more than two runs", len(slow), len(h.calls))
	}
	if h.storm && len(h.runs)-1 > len(h.invalidations)*5/4 {
		report("costly", "%d runs for %d invalidations", len(h.runs), len(h.invalidations))
	}
	for _, breach := range h.store.breaches {
		report("contract", "%s", breach)
	}
	return found
}

// missedInvalidation is the first promise: nobody gets what began before an invalidation that
// had returned when they came.
func (h *history) missedInvalidation(c *call) *invalidation {
	for _, i := range h.invalidations {
		if c.got == nil || i.key != c.key || c.got.began.Ticket > i.began.Ticket || c.arrived.Ticket < i.ended.Ticket {
			continue
		}
		lag, outage := h.Lag, h.faultyDuring(between(c.arrived, c.answered))
		if outage {
			lag = time.Second
		}
		standIn := outage && h.Lag > 0 && h.options.StaleIfError > 0 && c.action != ServeFresh
		if i.node == c.node || i.reachedCluster && c.arrived.Time >= i.ended.Time+int64(lag) && !standIn {
			return &i
		}
	}
	return nil
}

// isNeedless is the third promise: nothing runs while an earlier run would do. After a run that
// leaves no entry each node may run, but its callers still share that run. A run that is too slow
// allows one more for each node and MaxWait.
func (h *history) isNeedless(r, earlier *run) bool {
	since := span{min(earlier.arrived.Time, r.arrived.Time) - int64(h.Lag), r.began.Time}
	if r.key != earlier.key || h.faultyDuring(since) || h.invalidatedDuring(r.key, since) {
		return false
	}
	switch {
	case r.extra:
		apart := h.options.MaxWait - h.options.MaxWait/5 // each looks in the store before it begins
		return earlier.extra && r.node == earlier.node && r.began.Time < earlier.began.Time+int64(apart)
	case earlier.extra && r.began.Time < earlier.ended.Time+int64(notice):
		return false // it has neither a flight nor a lease to wait for
	case r.node == earlier.node && r.began.Ticket < earlier.ended.Ticket && !h.overtaken(earlier, r.began):
		return !h.endedDuring(r.key, since, (*run).leftNothing)
	}
	expired := r.began.Time >= earlier.ended.Time+int64(h.options.Lifetime.TTL-notice)
	return !expired && !h.endedDuring(r.key, since, (*run).leftNoEntry)
}

// overtaken reports whether an extra run had answered r's waiters by then.
func (h *history) overtaken(r *run, by clock.Moment) bool {
	return slices.ContainsFunc(h.runs, func(o *run) bool {
		return o.extra && o.key == r.key && o.node == r.node && o.ended.Ticket > r.began.Ticket && o.ended.Ticket < by.Ticket
	})
}

// waitedTooLong allows two runs. If runs are spoilt meanwhile, a caller may have to refuse one
// result, miss two runs on other nodes, and share one on its own.
func (h *history) waitedTooLong(c *call) bool {
	runs, wait := time.Duration(2), between(c.arrived, c.answered)
	if h.invalidatedDuring(c.key, wait) || h.endedDuring(c.key, wait, (*run).leftNothing) {
		runs = 4
	}
	return c.waited() > runs*(longestRun+notice) && !h.faultyDuring(wait)
}

// letDown returns a caller who was waiting for a run when that was cancelled.
func (h *history) letDown(r *run) *call {
	for _, c := range h.calls {
		since := between(r.arrived, r.ended)
		waiting := c.arrived.Time > r.began.Time && c.arrived.Time+int64(notice) < r.ended.Time && c.answered.Time > r.ended.Time
		isFor := c.key == r.key && (!r.extra || c.node == r.node) // other nodes wait for the slow run
		if r.cancelled && isFor && waiting && !h.faultyDuring(since) && !h.invalidatedDuring(r.key, since) &&
			!h.endedDuring(r.key, since, func(other *run) bool { return other != r && other.leftNoEntry() }) {
			return c
		}
	}
	return nil
}

type player func(*testing.T, tiertest.Kind, uint64, bug) *history

func TestModel(t *testing.T) {
	for _, kind := range append(slices.Clip(tiertest.Kinds), tiertest.Kind{Name: "sharded", Shared: true, Extras: true, Sharded: true}) {
		for seed := range uint64(*seeds) {
			for name, play := range map[string]player{"mixed": play, "storm": playStorm} {
				t.Run(fmt.Sprint(kind.Name, "/", name, "/", seed), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						for _, violation := range play(t, kind, seed, bug{}).violations() {
							t.Error(violation)
						}
					})
				})
			}
		}
	}
}

// savesLate takes the epochs from the end of a run, rather than from its start.
type savesLate struct{ tier.Tier }

func (b savesLate) Save(q *tier.Query, s *tier.View, w *tier.Write) reason.Reason {
	b.Acquire(context.Background(), q, s, tier.Contender{Alone: true, Takes: func(*Entry) bool { return false }})
	return b.Tier.Save(q, s, w)
}

// ignoresLateTags forgets the scopes that a run has named.
type ignoresLateTags struct{ tier.Tier }

func (b ignoresLateTags) Save(q *tier.Query, s *tier.View, w *tier.Write) reason.Reason {
	s.Scopes = q.Scopes
	return b.Tier.Save(q, s, w)
}

// takesNoLease runs without asking the other nodes.
type takesNoLease struct{ tier.Tier }

func (b takesNoLease) Acquire(ctx context.Context, q *tier.Query, s *tier.View, c tier.Contender) (tier.Turn, bool) {
	q.OneNode = true
	return b.Tier.Acquire(ctx, q, s, c)
}

// writesTo picks the writes of more than a byte to one kind of key.
func writesTo(kind string) bug {
	return bug{ignores: func(key string, value []byte) bool { return strings.HasPrefix(key, "t:"+kind) && len(value) > 1 }}
}

func TestModelCatchesPlantedBugs(t *testing.T) {
	late := bug{inTier: func(t tier.Tier) tier.Tier { return savesLate{t} }}
	for _, c := range []struct {
		name, rule string
		kind       tiertest.Kind
		play       player
		plant      bug
	}{
		{"saves late in memory", "old", tiertest.Memory, play, late},
		{"saves late", "old", tiertest.Shared, play, late},
		{"saves late in a batch", "old", tiertest.Batched, play, late},
		{"ignores late tags", "old", tiertest.L1, play, bug{inTier: func(t tier.Tier) tier.Tier { return ignoresLateTags{t} }}},
		{"takes no lease", "needless", tiertest.Shared, play, bug{inTier: func(t tier.Tier) tier.Tier { return takesNoLease{t} }}},
		{"takes no lease in a storm", "costly", tiertest.Batched, playStorm, bug{inTier: func(t tier.Tier) tier.Tier { return takesNoLease{t} }}},
		{"hands nothing over", "slow", tiertest.Shared, playStorm, writesTo("o:")},
		{"hands nothing over in a batch", "slow", tiertest.Batched, playStorm, writesTo("o:")},
	} {
		t.Run(c.name, func(t *testing.T) {
			var found []string
			for seed := range uint64(6) {
				synctest.Test(t, func(t *testing.T) { found = c.play(t, c.kind, seed, c.plant).violations() })
				if slices.ContainsFunc(found, func(v string) bool { return strings.HasPrefix(v, c.rule+":") }) {
					return
				}
			}
			t.Errorf("the rule %q was not broken; the model last found %q", c.rule, found)
		})
	}
}
