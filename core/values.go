package routecache

import (
	"context"
	"errors"
	"fmt"

	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/wire"
)

// Get returns the fresh value under key, if there is one, and never loads. The error is
// the store's, or one that [CacheError] stored.
func Get[T any](ctx context.Context, e *Engine, key string, opts ...Option) (value T, ok bool, err error) {
	s, w, err := want[T](ctx, e, key, opts)
	// Get waits for no load, so a loader may read the value that it is replacing.
	if err != nil || s.bypassed(context.WithValue(ctx, loadingKey{}, nil), w) {
		return value, false, err
	}
	v := e.look(ctx, w.q)
	if !w.q.fresh(v.entry) {
		e.countValue(ctx, w.q.route, report{outcome: OutcomeMiss}, nil)
		return value, false, storeError(v.down)
	}
	s.take(ctx, w, answer{action: serveFresh, entry: v.entry, tier: v.tier})
	return w.value, w.present, w.err
}

// Set stores value under key. It replaces what was there on every node, and defeats
// loads of the key that are in progress. [Engine.InvalidateKeys] deletes a key.
func Set[T any](ctx context.Context, e *Engine, key string, value T, opts ...Option) error {
	_, err := put(ctx, e, key, value, opts, true)
	return err
}

// SetIfAbsent stores value unless key has a fresh one, and reports whether it did. A
// stored error is no value. Of callers that race, on any nodes, one succeeds.
func SetIfAbsent[T any](ctx context.Context, e *Engine, key string, value T, opts ...Option) (bool, error) {
	return put(ctx, e, key, value, opts, false)
}

func put[T any](ctx context.Context, e *Engine, key string, value T, opts []Option, overwrite bool) (bool, error) {
	s, w, err := want[T](ctx, e, key, opts)
	if err != nil {
		return false, err
	}
	d, _, err := s.draft(key, value)
	if err != nil {
		return false, err
	}
	if overwrite {
		if err := e.InvalidateKeys(ctx, key); err != nil {
			return false, err
		}
	}
	switch {
	case s.cfg.disabled:
		return false, nil
	case e.closed.Load():
		return false, notStored(key, reason.Closed)
	case d.unstored != reason.None:
		return false, notStored(key, d.unstored)
	}
	f := &fill{e: e, q: w.q, overwrite: overwrite, began: now()}
	if f.lookAgain(ctx); !overwrite && f.view.down == nil && w.q.fresh(f.view.entry) && f.view.entry.head.kind == wire.Value {
		return false, nil
	}
	if f.establish(); f.view.down != nil {
		return false, storeError(f.view.down)
	}
	switch _, why := f.complete(d); why {
	case reason.None, reason.BadEntry:
		return true, nil
	case reason.Invalidated:
		return false, nil // a later write or invalidation has won
	case reason.StoreError:
		return false, storeError(f.view.down)
	default:
		return false, notStored(key, why)
	}
}

func storeError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("routecache: %w", err)
}

func notStored(key string, why reason.Reason) error {
	cause := errors.New(why.String())
	if why == reason.BodySize || why == reason.StoreSize {
		cause = ErrTooLarge
	}
	return fmt.Errorf("routecache: the value for %q was not stored: %w", key, cause)
}
