package cache

import (
	"bytes"
	"context"
	"net"
	"runtime"
	"sync"
)

// caller is what a context tells of whose work it is.
type caller struct {
	// owner is a *Run, an *unrecorded or a connection. It is nil if the context tells nothing.
	owner any
	conn  *net.TCPAddr
	// request is set if the context is a request's, and neither a loader's nor a job's.
	request bool
}

func (c *Cache) callerOf(ctx context.Context) (from caller) {
	from.conn, _ = ctx.Value(c.ConnectionKey).(*net.TCPAddr)
	if r := runIn(ctx); r != nil {
		from.owner, from.request = r, !r.load
	} else if u := unrecordedIn(ctx); u != nil {
		from.owner, from.request = u, !u.detached
	} else if from.conn != nil {
		from.owner, from.request = from.conn, true
	}
	return from
}

// unrecorded is the context of work whose result is not stored. What is read with it concerns only
// the loads that were started with it.
type unrecorded struct {
	context.Context
	detached bool
}

type unrecordedKey struct{}

func (u *unrecorded) Value(key any) any {
	switch {
	case key == unrecordedKey{}:
		return u
	case u.detached && key == runKey{}:
		return nil
	}
	return u.Context.Value(key)
}

func unrecordedIn(ctx context.Context) *unrecorded {
	u, _ := ctx.Value(unrecordedKey{}).(*unrecorded)
	return u
}

// Uncached marks the context of a request whose response is not recorded. If the request is made
// within a run, it stays part of that.
func (c *Cache) Uncached(parent context.Context) context.Context {
	if parent == context.Background() && !c.HasSources() {
		return uncachedBackground // so that a bypass on fasthttp allocates nothing
	}
	return &unrecorded{Context: parent}
}

var uncachedBackground = &unrecorded{Context: context.Background()}

// Detach returns a context that belongs to no run and no request.
func Detach(parent context.Context) context.Context { return &unrecorded{parent, true} }

// IsDetached reports whether ctx comes from Detach, with no run started in it since.
func IsDetached(ctx context.Context) bool {
	u := unrecordedIn(ctx)
	return u != nil && u.detached && runIn(ctx) == nil
}

// goroutine is the number by which a stack trace names one. Where a statement has no context, that
// is the only sign of whose it is. It never decides what a run depends on.
type goroutine uint64

func thisGoroutine() goroutine {
	var head [32]byte
	return goroutineAfter(head[:runtime.Stack(head[:], false)], "goroutine ")
}

var traces = sync.Pool{New: func() any { return new([64 << 10]byte) }}

// lineage returns this goroutine, the one that started it, and whether it is serving a request or doing a job.
func lineage() (self, parent goroutine, serving bool) {
	buffer := traces.Get().(*[64 << 10]byte)
	defer traces.Put(buffer)
	trace := buffer[:runtime.Stack(buffer[:], false)]
	for _, frame := range []string{".ServeHTTP(", "fasthttp.(*Server).", ".RunIfDue("} {
		serving = serving || bytes.Contains(trace, []byte(frame))
	}
	return goroutineAfter(trace, "goroutine "), goroutineAfter(trace, " in goroutine "), serving
}

func goroutineAfter(trace []byte, words string) (g goroutine) {
	_, rest, _ := bytes.Cut(trace, []byte(words))
	for ; len(rest) > 0 && '0' <= rest[0] && rest[0] <= '9'; rest = rest[1:] {
		g = 10*g + goroutine(rest[0]-'0')
	}
	return g
}
