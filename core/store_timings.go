package routecache

import "time"

// TimingAdvisor is implemented by a shared [Store] that is slower than Redis, or is billed
// by the call.
type TimingAdvisor interface {
	// Timings is called once, by [New], and does no I/O.
	Timings() Timings
}

// Timings are what a store suggests. A field that is not positive leaves the engine's default.
type Timings struct {
	// Timeout is the default for [StoreTimeout].
	Timeout time.Duration
	// Poll is how long a node that waits for another's run first pauses before it asks the
	// store again. The pause grows to four times that or 100 ms, whichever is longer, but
	// never past 250 ms. The default is 4 ms.
	Poll time.Duration

	_ struct{}
}

// timingsOf returns the defaults for store.
func timingsOf(store Store) Timings {
	var t Timings
	if advisor, ok := store.(TimingAdvisor); ok {
		t = advisor.Timings()
	}
	if t.Timeout <= 0 {
		t.Timeout = 100 * time.Millisecond
	}
	return Timings{Timeout: min(t.Timeout, time.Hour), Poll: min(max(t.Poll, 0), time.Hour)}
}
