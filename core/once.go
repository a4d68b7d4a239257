package routecache

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/wire"
)

// RunIfDue runs job unless a node has finished it within the last interval or is running
// it now, and reports whether it ran. It never waits for another run. A job that fails
// or panics has not finished, and one whose node crashes can be run again within 3 s.
// If the store fails, the job is not run.
//
// On a shared store, the job's context ends if the engine is closed or another node takes
// over, as can happen during an outage. A store that loses keys lets a job run early, so
// this is no lock for correctness.
func (e *Engine) RunIfDue(ctx context.Context, name string, interval time.Duration, job func(context.Context) error) (ran bool, err error) {
	if err := checkKey(name); err != nil {
		return false, err
	}
	switch {
	case job == nil || interval <= 0:
		return false, errors.New("routecache: RunIfDue needs a job and a positive interval")
	case e.closed.Load():
		return false, errors.New("routecache: the engine is closed")
	case ctx.Err() != nil:
		return false, ctx.Err()
	}
	key, interval := e.prefix+string(jobName)+name, min(interval, maxLifetime)
	f, leads := e.board(nil, &view{key: key}, false)
	if !leads {
		return false, nil
	}
	defer f.land(&result{})

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if e.node != nil {
		lease := e.node.Contend(e.node.LeaseKey(e.name(key), 0))
		defer func() {
			if lease.Release(cluster.Free, 0); lease.Won() {
				lease.Settle()
			}
		}()
		if state, err := lease.Try(ctx, cluster.Free); state != cluster.Won {
			return false, storeError(err)
		}
		go func() {
			select {
			case <-lease.Lost():
			case <-e.tasks.Closing(): // gives the lease up
			case <-ctx.Done():
			}
			cancel()
		}()
	}
	last, err := e.history(ctx, key)
	if err != nil || last != nil && now()-last.Stored < int64(interval) {
		return false, storeError(err)
	}
	if err := job(ctx); err != nil {
		return true, err
	}
	if err := e.putHistory(key, e.route(valueRoutes), &wire.Record{Stored: now(), TTL: interval}); err != nil {
		return true, fmt.Errorf("routecache: the job ran, but that could not be recorded: %w", err)
	}
	return true, nil
}
