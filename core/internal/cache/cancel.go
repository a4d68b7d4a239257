package cache

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/cluster"
)

// A run belongs to all who wait for it. When its own caller leaves, it goes on for as long as
// anybody on any node waits, up to RefreshTimeout. Then it is cancelled, and nothing that it
// produces afterwards is stored, since that may have been cut short.
//
// A run that does not go by its context can be cut short all the same, by something that outer
// middleware has bound to the caller's. Ending promptly after the caller left is the sign of that.
//
// A handler that ignores the cancellation and is slower than every client would then never
// be stored. So the run that follows such a run is not cancelled before that time limit.

const (
	// checkWaiters is how often a run without a caller looks for waiters.
	checkWaiters = 25 * time.Millisecond
	// promptly is how soon a run that heeds its context ends once that has ended.
	promptly = 25 * time.Millisecond
)

func (f *Fill) outlivesCaller() bool { return f.purpose == ForMiss && (f.Leads() || f.mustFinish) }

// awaited reports whether anybody needs the fill's result. It may ask the store.
func (f *Fill) awaited() bool {
	if f.Ended() || !f.outlivesCaller() {
		return false
	}
	// Those who found a run too slow are in no flight while they look again.
	regrouping := f.flight.extra && clock.Since(f.Began) < checkWaiters
	return f.mustFinish || regrouping || f.flight.hasWaiters() || f.lease != nil && f.lease.Waiters() != cluster.NoWaiters
}

// awaited reports whether anybody has a use for the run's result. A loader's error shows whether
// it was cut short, so an overdue load may yet be of use.
func (r *Run) awaited() bool {
	return (r.load || !r.overdue()) && slices.ContainsFunc(r.fills, (*Fill).awaited)
}

// overdue reports whether the run has passed a deadline that it knew of.
func (r *Run) overdue() bool {
	deadline := r.deadline.Load()
	return deadline != 0 && clock.Now() >= deadline
}

// watchCaller has leftAt set if ctx ends during the run.
func (r *Run) watchCaller(ctx context.Context) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.isOver && r.unwatch == nil {
		r.unwatch = context.AfterFunc(ctx, func() { r.leftAt.Store(clock.Now()) })
	}
}

// whenLeft is when the caller left, which it is known to have done.
func (r *Run) whenLeft() int64 { return cmp.Or(r.leftAt.Load(), clock.Now()) }

// Answering notes that the run has begun to give its result. Whoever looks at its context only
// afterwards, as adapters do, does not show that the run goes by it.
func (r *Run) Answering() { r.answering.Store(true) }

// Cancelled reports, once the handler or loader has returned, whether its result is to be
// thrown away: it is overdue, nobody was waiting for it, or it has ended with its caller.
func (r *Run) Cancelled() bool {
	switch {
	case r.cancelledAt.Load() != 0:
	case r.overdue():
		r.cancelledAt.CompareAndSwap(0, r.deadline.Load())
	case r.caller.Err() != nil:
		if left := r.whenLeft(); !r.heeds.Load() && clock.Since(left) < promptly || !r.awaited() {
			r.cancelledAt.CompareAndSwap(0, left)
		}
	}
	return r.cancelledAt.Load() != 0
}

// FailureIsCallers reports whether a failure of the run may be only that of its caller, who
// has left and taken along what the run was using, such as a database session. A second run
// is believed, so that waiters do not queue for a third.
func (r *Run) FailureIsCallers() bool {
	return r.caller.Err() != nil && (r.Cancelled() || r.fills[0].Query.runsMissed == 0)
}

// Discard ends the fills of a cancelled run that has gone on regardless.
func (r *Run) Discard() {
	if clock.Since(r.cancelledAt.Load()) < promptly {
		return
	}
	for _, f := range r.fills {
		if f.purpose == ForMiss {
			f.cache.startPause(mustFinish, f.seen.Key, mustFinishFor)
			f.end(&result{ending: discarded})
		}
	}
}

// runContext has the values of the caller's context, and ends with the run's cancellation.
type runContext struct {
	context.Context // the caller's
	run             *Run

	deadlineOnce sync.Once
	deadline     time.Time

	once    sync.Once
	ended   context.Context // its cause is the error
	decided chan struct{}   // closed once the end of the caller's context has been looked into
}

func (c *runContext) Value(key any) any {
	if key == (runKey{}) {
		return c.run
	}
	return c.Context.Value(key)
}

// Deadline is the caller's, since some clients of databases go by that alone. A run that is
// already known to be for others has until its time limit.
func (c *runContext) Deadline() (time.Time, bool) {
	c.deadlineOnce.Do(func() {
		deadline, ok := c.Context.Deadline()
		if !ok {
			return
		}
		f := c.run.fills[0]
		if f.mustFinish || f.flight.extra || f.Query.runsMissed > 0 || c.Context.Err() != nil && c.Err() == nil {
			deadline = deadline.Add(f.Query.Options.RefreshTimeout)
		}
		c.deadline = deadline
		c.run.deadline.Store(clock.Now() + int64(time.Until(deadline)))
	})
	return c.deadline, !c.deadline.IsZero()
}

func (c *runContext) Done() <-chan struct{} { return c.watch().Done() }

func (c *runContext) Err() error {
	if !c.run.stopped.Load() && c.Context.Err() == nil {
		return nil
	}
	c.watch()
	<-c.decided
	return context.Cause(c.ended)
}

// AfterFunc lets package context derive from c without a goroutine.
func (c *runContext) AfterFunc(f func()) (stop func() bool) { return context.AfterFunc(c.watch(), f) }

func (c *runContext) watch() context.Context {
	c.once.Do(func() {
		// The caller's context may be a framework's, and serve another request by the time that
		// its end is looked into. So only this child of it is asked then.
		caller, release := context.WithCancel(c.Context)
		ended, cancel := context.WithCancelCause(context.Background())
		run, decided := c.run, make(chan struct{})
		c.ended, c.decided = ended, decided
		run.heeds.Store(!run.answering.Load())
		stop := context.AfterFunc(caller, func() {
			run.outlive(func() { cancel(caller.Err()) }, decided)
		})
		// c may be in use long after the run, and the caller's context may never end.
		unused := &run.fills[0].cache.unused
		runtime.AddCleanup(c, unused.add, func() { stop(); release() })
		unused.release()
	})
	return c.ended
}

// unusedContexts holds what releases the contexts that the collector has found unused. The next
// run calls that. The collector cannot, since it is outside the testing/synctest bubble of an
// application's test, and may not close the bubble's channels.
type unusedContexts struct {
	mu       sync.Mutex
	releases []func()
}

func (u *unusedContexts) add(release func()) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.releases = append(u.releases, release)
}

func (u *unusedContexts) release() {
	u.mu.Lock()
	releases := u.releases
	u.releases = nil
	u.mu.Unlock()
	for _, release := range releases {
		release()
	}
}

// outlive keeps the run going for as long as it is awaited, and then cancels it.
func (r *Run) outlive(cancel func(), decided chan<- struct{}) {
	stop := func(at int64) {
		r.cancelledAt.CompareAndSwap(0, at)
		r.stopped.Store(true)
		cancel()
	}
	if !r.awaited() {
		stop(r.whenLeft()) // the run may have looked at its context only now
		close(decided)
		return
	}
	close(decided)
	defer func() { stop(clock.Now()) }()
	over, limit := r.whenOver(), time.After(r.fills[0].Query.Options.RefreshTimeout)
	// A waiter is briefly in no flight when it looks again, so one check is not enough.
	for unawaited := 0; unawaited < 2; {
		select {
		case <-over:
			return
		case <-limit:
			return
		case <-time.After(checkWaiters):
		}
		if unawaited++; r.awaited() {
			unawaited = 0
		}
	}
}

// whenOver returns a channel that is closed once all of the run's fills have ended.
func (r *Run) whenOver() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.over == nil {
		if r.over = make(chan struct{}); r.isOver {
			close(r.over)
		}
	}
	return r.over
}

func (r *Run) markOver() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.isOver = true; r.over != nil {
		close(r.over)
	}
	if r.unwatch != nil {
		r.unwatch()
	}
}
