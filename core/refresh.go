package routecache

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/task"
)

const (
	maxRefreshes = 256
	minBackoff   = time.Second
	maxBackoff   = 30 * time.Second
	// busyBackoff is the pause after finding that another node is refreshing.
	busyBackoff = 50 * time.Millisecond
)

type backoff struct {
	until int64
	pause time.Duration
	// inRequest says that a request is to make the next attempt itself.
	inRequest bool
}

// backOff puts off the next refresh of key, for twice as long as last time.
func (e *Engine) backOff(key string, inRequest bool) time.Duration {
	pause := minBackoff
	if last := e.backoffs.Get(memo.Hash(key)); last != nil {
		pause = min(max(2*last.pause, minBackoff), maxBackoff)
	}
	e.backoffs.Put(memo.Hash(key), backoff{now() + int64(pause), pause, inRequest})
	return pause
}

// pauseRefresh puts off the next refresh of key briefly, since another node is at it.
func (e *Engine) pauseRefresh(key string) {
	var pause backoff
	if last := e.backoffs.Get(memo.Hash(key)); last != nil {
		pause = *last
	}
	pause.until = now() + int64(busyBackoff)
	e.backoffs.Put(memo.Hash(key), pause)
}

func (e *Engine) failedInBackground(key string) bool {
	last := e.backoffs.Get(memo.Hash(key))
	return last != nil && last.inRequest
}

func (e *Engine) forgetBackoff(key string) { e.backoffs.Delete(memo.Hash(key)) }

// claimRefresh returns the fill that is to refresh a stale entry, or nil if one is
// running or is not yet due.
func (e *Engine) claimRefresh(q *lookup) *fill {
	v := e.newView()
	v.key = q.variantKey(q.vary)
	if b := e.backoffs.Get(memo.Hash(v.key)); b != nil && v.at < b.until || len(e.refreshes) == maxRefreshes {
		return nil
	}
	f, leads := e.board(q, &v, false)
	if !leads {
		return nil
	}
	own := *q
	own.accept, own.head, own.budget = nil, false, 0
	return &fill{e: e, q: &own, flight: f, view: v, background: true}
}

// refresh runs work in the background, for those fills that no other node has taken.
func (e *Engine) refresh(ctx context.Context, fills []*fill, work func(context.Context, []*fill) error) {
	e.detach(ctx, fills, func(ctx context.Context) (bool, error) {
		turns := make([]turn, len(fills))
		task.Each(len(fills), parallelFills, func(i int) { turns[i] = fills[i].await(ctx, 0) })
		var mine []*fill
		for i, f := range fills {
			switch turns[i] {
			case myTurn:
				mine = append(mine, f)
			case notNow:
				e.pauseRefresh(f.flight.key)
			}
		}
		if len(mine) == 0 {
			return false, nil
		}
		return true, e.supervise(ctx, mine, func() error { return work(ctx, mine) })
	})
}

// detach runs work apart from the caller, whose context gives only its values. If it
// cannot, it abandons the fills.
func (e *Engine) detach(ctx context.Context, fills []*fill, work func(context.Context) (ran bool, err error)) {
	abandon := func() {
		for _, f := range fills {
			f.abandon()
		}
	}
	select {
	case e.refreshes <- struct{}{}:
	default:
		abandon()
		return
	}
	q, detached := fills[0].q, context.WithoutCancel(ctx)
	if !e.tasks.Go(func() {
		defer func() { <-e.refreshes }()
		defer abandon()
		ctx, cancel := context.WithTimeout(detached, q.cfg.refreshFor)
		defer cancel()
		start := now()
		if ran, err := work(ctx); ran {
			e.countRefresh(detached, q.route, time.Duration(now()-start), err)
		}
	}) {
		<-e.refreshes
		abandon()
	}
}

// supervise turns a panic into an error, and fails the fills that work leaves open.
// It does so at the timeout even if work ignores its context.
func (e *Engine) supervise(ctx context.Context, fills []*fill, work func() error) (err error) {
	giveUp := sync.OnceFunc(func() { // at a timeout, twice at once would double the pause twice
		for _, f := range fills {
			f.lapse(ctx.Err() != nil)
		}
	})
	defer giveUp()
	defer context.AfterFunc(ctx, giveUp)()
	defer func() {
		if v := recover(); v == http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			err = http.ErrAbortHandler // how a reverse proxy ends a body that is cut short
		} else if v != nil {
			err = fmt.Errorf("panic: %v", v)
			e.logPanic(fills[0].q.route, v)
		}
	}()
	return work()
}

func (e *Engine) logPanic(rt *route, v any) {
	e.log.Error("routecache: refresh panicked", "route", rt.pattern, "panic", v, "stack", string(debug.Stack()))
}

// looksGone reports whether a handler's error says that what was asked for does not exist.
// Outer middleware may render it as a 404, which an adapter cannot foresee.
func looksGone(err error) bool {
	var network net.Error
	if err == nil || errors.As(err, &network) {
		return false
	}
	text := strings.ToLower(err.Error())
	for _, sign := range [...]string{"not found", "notfound", "not_found", "no rows", "no documents", "no such entity"} {
		if strings.Contains(text, sign) {
			return true
		}
	}
	return false
}
