// Package clock is the engine's time. It counts nanoseconds from about the Unix epoch, and
// does not jump when the wall clock is set.
package clock

import (
	"sync/atomic"
	"time"
)

var (
	origin      = time.Now()
	originNanos = origin.UnixNano()
	tickets     [16]atomic.Uint64 // only the middle one counts, so that it has a cache line to itself
)

// Now reads only the monotonic clock, which costs half as much as time.Now.
func Now() int64 { return originNanos + int64(time.Since(origin)) }

// At is what Now returned when time.Now returned t.
func At(t time.Time) int64 { return originNanos + int64(t.Sub(origin)) }

// Since is the time that has passed since t.
func Since(t int64) time.Duration { return time.Duration(Now() - t) }

// WallOffset is what to add to a reading of Now to get Unix nanoseconds.
func WallOffset() int64 {
	t := time.Now()
	return t.UnixNano() - originNanos - int64(t.Sub(origin))
}

// Wall returns t on the wall clock.
func Wall(t int64) time.Time { return time.Unix(0, t+WallOffset()) }

// Ticket returns a number above all that it has returned before. Tickets order the events
// of this process, also those that no clock can tell apart.
func Ticket() uint64 { return tickets[len(tickets)/2].Add(1) }

// Moment is when something happened.
type Moment struct {
	Ticket uint64
	Time   int64
}

// Mark returns the present moment.
func Mark() Moment { return Moment{Ticket(), Now()} }
