// Package task tracks background goroutines so that they can be waited for.
package task

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// Group is a set of goroutines that can be closed to newcomers.
type Group struct {
	mu    sync.Mutex
	wg    sync.WaitGroup
	ctx   context.Context
	close context.CancelFunc
}

// NewGroup returns an open group.
func NewGroup() *Group {
	ctx, cancel := context.WithCancel(context.Background())
	return &Group{ctx: ctx, close: cancel}
}

// Go starts f, unless the group is closed, and reports whether it did.
func (g *Group) Go(f func()) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	open := g.ctx.Err() == nil
	if open {
		g.wg.Go(f)
	}
	return open
}

// Context ends when Close is first called.
func (g *Group) Context() context.Context { return g.ctx }

// Sleep waits for d, and reports false if Close has come first.
func (g *Group) Sleep(d time.Duration) bool { return !Await(context.Background(), g.ctx.Done(), d) }

// Await reports whether over is closed before ctx ends and limit has passed.
func Await(ctx context.Context, over <-chan struct{}, limit time.Duration) bool {
	// time.After would start a timer that is already due. Under synctest, several at once crash the race detector.
	timeout, stop := context.WithTimeout(context.Background(), limit)
	defer stop()
	select {
	case <-over:
		return true
	case <-timeout.Done():
	case <-ctx.Done():
	}
	return false
}

// Close refuses new goroutines and waits for those that run.
func (g *Group) Close() {
	g.mu.Lock()
	g.close()
	g.mu.Unlock()
	g.wg.Wait()
}

// Each calls f(0) to f(n-1), at most limit at a time, and waits for them all.
func Each(n, limit int, f func(i int)) {
	if n == 1 {
		f(0)
		return
	}
	var wg sync.WaitGroup
	slots := make(chan struct{}, limit)
	for i := range n {
		slots <- struct{}{}
		wg.Go(func() {
			defer func() { <-slots }()
			f(i)
		})
	}
	wg.Wait()
}

// Catch is deferred. It turns a panic into an error that starts with what.
func Catch(err *error, what string) {
	if v := recover(); v != nil {
		*err = fmt.Errorf("%s: %v", what, v)
	}
}

// Lock is a mutex that may be held during I/O. Time in a bubble of testing/synctest goes on while
// a goroutine waits for one, which it does not for a [sync.Mutex].
type Lock chan struct{}

// NewLock returns a lock that is free.
func NewLock() Lock { return make(Lock, 1) }

// Lock waits until l is free, and takes it.
func (l Lock) Lock() { l <- struct{}{} }

// Unlock frees l.
func (l Lock) Unlock() { <-l }
