package routecache

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/routecache/routecache/core/internal/task"
)

// FetchMany is [Fetch] for many keys. It reads them in one round trip and calls load
// once, with those that are missing and that no other caller is loading. Only if such a
// caller comes back without a key is load called again.
//
// A key that load leaves out is left out of the result, and not stored. So is a key
// that fails; the error then names the first key of each distinct failure, and the result
// still has the others. If load returns values and an error marked by [CacheError], the
// values are stored, and so is the error for each key left out.
func FetchMany[T any](
	ctx context.Context, e *Engine, keys []string,
	load func(ctx context.Context, missing []string) (map[string]T, error), opts ...Option,
) (map[string]T, error) {
	if load == nil {
		return nil, errors.New("routecache: the loader is nil")
	}
	s, err := newShelf[T](e, opts)
	if err != nil {
		return nil, err
	}
	var all, open, uncached []*wanted[T]
	seen := make(map[string]bool, len(keys))
	for _, key := range keys {
		if seen[key] {
			continue
		}
		w, err := s.want(ctx, key)
		if err != nil {
			return nil, err
		}
		if seen[key], all = true, append(all, w); s.bypassed(ctx, w) {
			uncached = append(uncached, w)
		} else {
			open = append(open, w)
		}
	}
	if len(uncached) > 0 {
		s.loadUncached(ctx, load, uncached...)
	}
	for len(open) > 0 {
		open = s.awaitOthers(ctx, load, s.loadOwn(ctx, load, open))
	}
	return collect(all)
}

// loadOwn settles the keys that are stored or can be loaded without waiting, and
// returns the rest. A caller never waits while it leads a key, so two that want the same
// keys cannot block each other.
func (s shelf[T]) loadOwn(ctx context.Context, load loader[T], ws []*wanted[T]) (rest []*wanted[T]) {
	qs := make([]*lookup, len(ws))
	for i, w := range ws {
		qs[i] = w.q
	}
	var stale, missing []*wanted[T]
	var views []view
	for i, v := range s.e.lookMany(ctx, qs) {
		if a, ok := qs[i].served(&v); !ok {
			missing, views = append(missing, ws[i]), append(views, v)
		} else if s.take(ctx, ws[i], a); a.action == serveStale {
			stale = append(stale, ws[i])
		}
	}
	s.refresh(ctx, load, stale...)

	answers := make([]answer, len(missing))
	task.Each(len(missing), parallelFills, func(i int) {
		if f, leads := s.e.board(missing[i].q, &views[i], true); leads {
			answers[i] = s.e.lead(ctx, missing[i].q, f, &views[i], 0)
		}
	})
	var mine []*wanted[T]
	for i, w := range missing {
		switch a := answers[i]; a.action {
		case run:
			w.fill, mine = a.fill, append(mine, w)
		case serveFresh:
			s.take(ctx, w, a)
		default:
			rest = append(rest, w)
		}
	}
	if len(mine) > 0 {
		_ = s.load(ctx, load, mine...) // each key has its error
	}
	return rest
}

// awaitOthers waits for the keys that others are loading, and returns those that they
// gave up.
func (s shelf[T]) awaitOthers(ctx context.Context, load loader[T], ws []*wanted[T]) (rest []*wanted[T]) {
	answers := make([]answer, len(ws))
	task.Each(len(ws), parallelFills, func(i int) {
		if answers[i] = s.e.resolve(ctx, ws[i].q); answers[i].action == run && answers[i].fill.flight != nil {
			answers[i].fill.abandon()
		}
	})
	var alone []*wanted[T]
	for i, w := range ws {
		switch a := answers[i]; {
		case a.action != run:
			s.take(ctx, w, a)
		case a.fill.flight == nil:
			w.fill, alone = a.fill, append(alone, w)
		case now() > w.q.arrived+int64(s.cfg.maxWait):
			s.take(ctx, w, answer{action: giveUp})
		default:
			if lease := a.fill.lease; lease != nil && lease.Won() {
				lease.Settle()
			}
			rest = append(rest, w)
		}
	}
	if len(alone) > 0 {
		_ = s.load(ctx, load, alone...) // each key has its error
	}
	return rest
}

// collect reports each distinct error once, with the first key that had it.
func collect[T any](ws []*wanted[T]) (map[string]T, error) {
	values := make(map[string]T, len(ws))
	var errs []error
	for _, w := range ws {
		if w.present {
			values[w.key] = w.value
		}
		if w.err != nil && !slices.ContainsFunc(errs, func(err error) bool { return errors.Is(err, w.err) }) {
			errs = append(errs, fmt.Errorf("key %q: %w", w.key, unmarked(w.err)))
		}
	}
	return values, errors.Join(errs...)
}
