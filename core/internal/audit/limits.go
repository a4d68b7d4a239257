package audit

import (
	"math/rand/v2"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/stats"
)

// Limits on the runs that an engine makes only to check its hits.
const (
	maxRunning   = 8
	runEvery     = int64(time.Second / 100)
	burst        = 100
	failurePause = 5 * time.Second
)

// Draw reports whether a hit on key is one of the fraction that is to be checked, or follows up on
// a difference, and there is room for a check. It does not allocate, and keeps no key.
func (a *Auditor) Draw(route *stats.Route, key string, fraction float64, now int64) bool {
	drawn := rand.Float64() < fraction
	if !drawn && now >= route.Checks.WatchedUntil.Load() || now < route.Checks.PausedUntil.Load() ||
		a.nextRun.Load() > now+burst*runEvery || a.running.Load() >= maxRunning {
		return false
	}
	h := a.histories.Value(memo.Hash(key))
	return drawn || h != nil && h.followUps.Load() > 0 && h.followUps.Add(-1) >= 0
}

// Admit reports whether a check that was drawn may start now. If so, Done must follow.
func (a *Auditor) Admit() bool {
	if a.running.Add(1) > maxRunning || !a.storeIsUp() {
		a.Done()
		return false
	}
	a.spend()
	return true
}

// spend counts a run against the rate.
func (a *Auditor) spend() {
	if next, now := a.nextRun.Load(), clock.Now(); next < now {
		a.nextRun.CompareAndSwap(next, now)
	}
	a.nextRun.Add(runEvery)
}

// Done ends a check that was admitted.
func (a *Auditor) Done() { a.running.Add(-1) }

// Go does the work of a check in the background, if it is admitted.
func (a *Auditor) Go(route *stats.Route, work func()) {
	if a.Admit() && !a.tasks.Go(func() {
		defer a.Done()
		defer failOnPanic(route)
		work()
	}) {
		a.Done()
	}
}

// failOnPanic is deferred. The value is not logged, since it may hold anything.
func failOnPanic(route *stats.Route) {
	if recover() != nil {
		Failing(route)
	}
}

// Background does work apart from any request, unless the auditor is closed. A panic ends only the work.
func (a *Auditor) Background(work func()) (begun bool) {
	return a.tasks.Go(func() {
		defer func() { _ = recover() }()
		work()
	})
}

// Failing pauses the checks of a route whose handler or loader has just failed, until [Auditor.Filled].
func Failing(route *stats.Route) { route.Checks.PausedUntil.Store(clock.Now() + int64(failurePause)) }
