package cache

import (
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
	return !f.Ended() && f.outlivesCaller() && (f.mustFinish || f.flight.hasWaiters() || f.lease != nil && f.lease.Waiters() != cluster.NoWaiters)
}

func (r *Run) awaited() bool { return slices.ContainsFunc(r.fills, (*Fill).awaited) }

// Cancelled reports, once the handler or loader has returned, whether its result is to be
// thrown away: nobody was waiting for it, or it has passed a deadline that it knew of.
func (r *Run) Cancelled() bool {
	if deadline := r.deadline.Load(); deadline != 0 && clock.Now() >= deadline {
		r.cancelledAt.CompareAndSwap(0, deadline)
	}
	if r.cancelledAt.Load() == 0 && r.caller.Err() != nil && !r.awaited() {
		r.cancelledAt.CompareAndSwap(0, clock.Now())
	}
	return r.cancelledAt.Load() != 0
}

// FailureIsCallers reports whether a failure of the run may be only that of its caller, who
// has left and taken along what the run was using, such as a database session. A second run
// is believed, so that waiters do not queue for a third.
func (r *Run) FailureIsCallers() bool {
	return r.caller.Err() != nil && (r.Cancelled() || r.fills[0].Query.runsMissed == 0)
}

// Discard ends the fills of a cancelled run whose result looks whole all the same.
func (r *Run) Discard() {
	heeded := r.watched.Load() && clock.Since(r.cancelledAt.Load()) < promptly
	for _, f := range r.fills {
		if !heeded && f.purpose == ForMiss {
			f.cache.startPause(mustFinish, f.seen.Key, mustFinishFor)
			f.end(&result{ending: discarded})
		}
	}
}

// runContext has the values of the caller's context, and ends with the run's cancellation.
// Until somebody asks for its channel, it costs nothing.
type runContext struct {
	context.Context // the caller's
	run             *Run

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

// Deadline is the caller's, since some clients of databases go by that alone. A successor gets
// back the time that it has spent on waiting for other runs.
func (c *runContext) Deadline() (time.Time, bool) {
	deadline, ok := c.Context.Deadline()
	if !ok {
		return deadline, false
	}
	switch f := c.run.fills[0]; {
	case f.mustFinish:
		deadline = deadline.Add(f.Query.Options.RefreshTimeout)
	case f.Query.runsMissed > 0:
		deadline = deadline.Add(time.Duration(c.run.Began - f.Query.arrived.Time))
	}
	c.run.watched.Store(true)
	c.run.deadline.Store(clock.Now() + int64(time.Until(deadline)))
	return deadline, true
}

func (c *runContext) Done() <-chan struct{} { return c.watch().Done() }

func (c *runContext) Err() error {
	if c.Context.Err() == nil {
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
		ended, cancel := context.WithCancelCause(context.Background())
		parent, run, decided := c.Context, c.run, make(chan struct{})
		c.ended, c.decided = ended, decided
		run.watched.Store(true)
		stop := context.AfterFunc(parent, func() {
			run.outlive(func() { cancel(parent.Err()) }, decided)
		})
		// c may be in use long after the run, and parent may never end.
		runtime.AddCleanup(c, func(stop func() bool) { stop() }, stop)
	})
	return c.ended
}

// outlive keeps the run going for as long as it is awaited, and then cancels it.
func (r *Run) outlive(cancel func(), decided chan<- struct{}) {
	stop := func() {
		r.cancelledAt.CompareAndSwap(0, clock.Now())
		cancel()
	}
	if !r.awaited() {
		stop()
		close(decided)
		return
	}
	close(decided)
	defer stop()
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
}
