// Package audit compares what is stored with what its handler or loader gives now, and finds
// out why they differ. It runs no handler and knows no store: its callers do both for it.
//
// Start reading at [Auditor.Compare]. Nothing that it reports holds a value of a request or a
// response.
package audit

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/task"
)

const (
	// grace is how long after a difference its invalidation may come. A write changes the data
	// first, and invalidates afterwards.
	grace = time.Second
	// maxGrace is how long a write that this node is still serving is waited for.
	maxGrace = 30 * time.Second

	maxHistories = 1 << 10
	maxVerdicts  = 1 << 11 // that are awaited at once
	warnEvery    = 10 * time.Minute
)

// Auditor checks the entries of one engine. It is safe for concurrent use.
type Auditor struct {
	log       *slog.Logger
	storeIsUp func() bool
	inUse     atomic.Bool

	histories memo.Table[*history]
	writes    sync.Map // the tickets of the requests on this node that will invalidate when they end
	tasks     *task.Group
	running   atomic.Int32
	nextRun   atomic.Int64 // when the runs so far would be over at the steady rate
	verdicts  atomic.Int32
}

// New returns an auditor, which starts no goroutine until it finds a difference.
func New(log *slog.Logger, storeIsUp func() bool) *Auditor {
	return &Auditor{log: log, storeIsUp: storeIsUp, histories: memo.New[*history](maxHistories), tasks: task.NewGroup()}
}

// Use notes that some route or value is checked.
func (a *Auditor) Use() {
	if !a.InUse() {
		a.inUse.Store(true)
	}
}

// InUse reports whether Use has been called.
func (a *Auditor) InUse() bool { return a.inUse.Load() }

// Close waits for the checks that have begun, and for their verdicts.
func (a *Auditor) Close() { a.tasks.Close() }

// Check is a stored content, and what a run gave in its place.
type Check struct {
	Route *stats.Route
	Key   string
	// Shadow says that the entry was not served. It is then left in place, and so is the route.
	Shadow bool
	Except []string // the headers and fields that may differ

	Request       Request // nil for a value
	Stored, Fresh *Content

	// Sent, if it is set, reports whether text is a value anywhere in the request's header, even in
	// a credential or in what the key holds.
	Sent func(text string) bool
	// Watch returns nil if the entry is no longer valid, or the store cannot say.
	Watch func() cache.Watch
	// Rerun, if it is set, runs the handler again, with these lines of a header unless that is "".
	// It returns nil if the run shows nothing.
	Rerun func(header string, lines []string) *Content
	// Purge, if it is set, tells caches further out that the entry was wrong, or all of its route's.
	Purge func(route bool)
}

func (a *Auditor) history(key string) *history {
	hash := memo.Hash(key)
	if h := a.histories.Value(hash); h != nil {
		return h
	}
	return *a.histories.Put(hash, new(history))
}

// Filled notes which request the content under key was made for, and that its route is not failing.
func (a *Auditor) Filled(route *stats.Route, key string, r Request, stored *Content) {
	if until := &route.Checks.PausedUntil; until.Load() != 0 {
		until.Store(0)
	}
	a.history(key).add(run{request: r, sum: stored.Digest()})
}

// difference is a check whose contents differ.
type difference struct {
	*Check
	history       *history
	found         clock.Moment
	stored, fresh run      // the request of the stored one is nil if none is known
	parts         []string // that differ
	lasting       []string // the same, without those that each run has its own of
	suspects      []string // the headers that may be why, the likeliest first

	// What experiments have shown.
	repeated bool     // the same request has been run again
	cleared  []string // the headers that made no difference
	guilty   string   // the one that did
}

// Compare counts a check. If the contents differ, it drops the entry at once, and counts a
// mismatch a little later unless an invalidation has come by then. In shadow it does no I/O
// on the caller's goroutine.
func (a *Auditor) Compare(c *Check) {
	d := &difference{Check: c, history: a.history(c.Key), found: clock.Mark(), stored: run{sum: c.Stored.Digest()}, fresh: run{request: c.Request, sum: c.Fresh.Digest()}}
	if d.stored.sum != d.fresh.sum && !d.findParts() {
		return
	}
	if len(d.parts) > 0 {
		a.pursue(d)
		return
	}
	d.history.add(run{request: c.Request, sum: d.stored.sum})
	c.Route.Checks.Passed.Add(1)
}

// findParts finds where the contents differ, and reports false if there is no telling.
func (d *difference) findParts() bool {
	stored, storedCodings := d.Stored.parts(d.Except)
	fresh, freshCodings := d.Fresh.parts(d.Except)
	now := d.Fresh.clockTexts()
	d.stored.parts, d.fresh.parts, d.parts = stored.digest(), fresh.digest(), stored.differences(fresh)
	d.lasting = slices.DeleteFunc(slices.Clone(d.parts), func(part string) bool { return fresh.isOfRun(part, stored, now) })
	return storedCodings == freshCodings
}

// pursue lets the first of a key's differences stand for those that follow until its verdict.
func (a *Auditor) pursue(d *difference) {
	first, watch := a.verdicts.Load() < maxVerdicts && d.history.differed(d), sync.OnceValue(d.Watch)
	if !d.Shadow && watch() != nil {
		watch().Drop()
	}
	if !first {
		return
	}
	if d.suspects = d.Request.suspects(d.stored.request); !d.Shadow {
		a.experiment(d)
	}
	d.Stored, d.Fresh, d.Rerun = nil, nil, nil // the verdict needs no body
	a.verdicts.Add(1)
	judge := func() {
		defer a.verdicts.Add(-1)
		a.judge(d, watch())
	}
	if !a.tasks.Go(judge) && !d.Shadow { // Close is waiting for this check
		judge()
	}
}

// judge gives the verdict on a difference, once any invalidation has had time to come.
func (a *Auditor) judge(d *difference, watch cache.Watch) {
	raced := watch == nil || !a.outlast(d.found) || !watch.Undisturbed()
	differences, runs := d.history.close(raced)
	if convicted := d.strike(); raced && !convicted {
		d.Route.Checks.Passed.Add(differences)
		return
	}
	f, proven := d.diagnose(runs)
	f.Count = differences
	a.report(d.Check, f, proven)
}

// strike reports whether a route's last few experiments have all blamed a header. Racing writes can
// fake one, but would otherwise hide the leak of a route that is written to all the time.
func (d *difference) strike() bool {
	const enough = 3
	if d.guilty == "" && len(d.cleared) > 0 {
		d.Route.Checks.Strikes.Store(0)
	}
	return d.guilty != "" && d.Route.Checks.Strikes.Add(1) >= enough
}

// Writing notes a request that may change data, until end is called.
func (a *Auditor) Writing() (end func()) {
	ticket := clock.Ticket()
	a.writes.Store(ticket, nil)
	return func() { a.writes.Delete(ticket) }
}

// outlast waits for the writes that may be behind a difference. It reports false if the auditor
// is closed before those on this node have ended.
func (a *Auditor) outlast(found clock.Moment) bool {
	time.Sleep(grace - clock.Since(found.Time))
	for ticket := range a.writes.Range {
		for open := ticket.(uint64) < found.Ticket; open && clock.Since(found.Time) < maxGrace; _, open = a.writes.Load(ticket) {
			if !a.tasks.Sleep(grace / 10) {
				return false
			}
		}
	}
	return true
}

// report counts last, so that whoever sees the count also sees the quarantine and the log.
func (a *Auditor) report(c *Check, f stats.Finding, proven bool) {
	checks, now := &c.Route.Checks, clock.Now()
	defer checks.Mismatches[f.Cause].AddTimes(f.Name, f.Count)
	quarantines := proven && !c.Shadow && !checks.Quarantined.Swap(true)
	if c.Purge != nil && f.Cause != stats.Unstable {
		c.Purge(quarantines)
	}
	quiet, firstLeak := checks.QuietUntil.Load(), f.Cause == stats.Header && checks.Mismatches[stats.Header].Read() == nil
	due := (now >= quiet || firstLeak) && checks.QuietUntil.CompareAndSwap(quiet, now+int64(warnEvery))
	switch about := []any{"route", c.Route.Pattern, "cause", f.Cause.String(), "shadow", c.Shadow, "advice", f.Advice()}; {
	case quarantines:
		a.log.Error("routecache: a route served one client's response to another, and is no longer cached on this node", about...)
	case due:
		a.log.Warn("routecache: an entry differs from what its source gives now", about...)
	}
}

type comparisonKey struct{}

// ForComparison marks the context of a run that begins now, and is to be compared with an entry.
func ForComparison(ctx context.Context) context.Context {
	return context.WithValue(ctx, comparisonKey{}, clock.Now())
}

// ComparedSince returns when such a run began, or zero for any other context.
func (a *Auditor) ComparedSince(ctx context.Context) (began int64) {
	if a.InUse() {
		began, _ = ctx.Value(comparisonKey{}).(int64)
	}
	return began
}
