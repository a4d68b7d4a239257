package routecache

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// ErrWaitTimeout is returned when another caller's load takes longer than [MaxWait].
var ErrWaitTimeout = errors.New("routecache: timed out waiting for another load")

// Fetch returns the value under key, calling load if there is none. However many
// callers on however many nodes ask at once, load runs once. Each caller, the one that
// loaded included, gets its own copy, decoded from what is stored.
//
// An error from load goes to the callers that waited for it and is not stored, unless
// [CacheError] marks it. A store that fails makes Fetch call load, and a stored value
// that does not decode is a miss. With [StaleWhileRevalidate], load may run in the
// background after Fetch has returned, with the values of ctx but not its deadline.
func Fetch[T any](ctx context.Context, e *Engine, key string, load func(context.Context) (T, error), opts ...Option) (T, error) {
	var zero T
	if load == nil {
		return zero, errors.New("routecache: the loader is nil")
	}
	s, w, err := want[T](ctx, e, key, opts)
	if err != nil {
		return zero, err
	}
	loadOne := func(ctx context.Context, _ []string) (map[string]T, error) {
		value, err := load(ctx)
		if err != nil {
			return nil, err
		}
		return map[string]T{w.key: value}, nil
	}
	if s.bypassed(ctx, w) {
		s.loadUncached(ctx, loadOne, w)
		return w.value, unmarked(w.err)
	}
	switch a := e.resolve(ctx, w.q); a.action {
	case run:
		w.fill = a.fill
		_ = s.load(ctx, loadOne, w) // w has the error
	case serveStale:
		s.refresh(ctx, loadOne, w)
		fallthrough
	default:
		s.take(ctx, w, a)
	}
	return w.value, unmarked(w.err)
}

// shelf is an engine with the options and the type of one call.
type shelf[T any] struct {
	e     *Engine
	cfg   *config
	codec codec[T]
}

// wanted is one key of a call, and what has come of it.
type wanted[T any] struct {
	key  string
	q    *lookup
	fill *fill

	value   T
	present bool
	err     error
}

func newShelf[T any](e *Engine, opts []Option) (s shelf[T], err error) {
	if e == nil {
		return s, errors.New("routecache: the engine is nil")
	}
	s.e = e
	if s.cfg, err = e.defaults.with(opts); err == nil {
		s.codec, err = codecFor[T](s.cfg, e.defaults)
	}
	if err != nil {
		return s, fmt.Errorf("routecache: %w", err)
	}
	return s, nil
}

func want[T any](ctx context.Context, e *Engine, key string, opts []Option) (shelf[T], *wanted[T], error) {
	s, err := newShelf[T](e, opts)
	if err != nil {
		return s, nil, err
	}
	w, err := s.want(ctx, key)
	return s, w, err
}

func checkKey(key string) error {
	if key == "" || len(key) > maxKeySize-16 {
		return fmt.Errorf("routecache: a key must be 1 to %d bytes long, not %d", maxKeySize-16, len(key))
	}
	return nil
}

func (e *Engine) valueLookup(cfg *config, key string) (*lookup, error) {
	if err := checkKey(key); err != nil {
		return nil, err
	}
	if len(cfg.tags) > maxTags {
		return nil, fmt.Errorf("routecache: a value has more than %d tags", maxTags)
	}
	q := &lookup{
		cfg: cfg, route: e.route(valueRoutes), key: e.prefix + string(valueName) + key, value: true,
		scopes: []scope.ID{e.space.Values(), e.space.Value(key)},
		maxAge: cfg.maxAge, force: cfg.maxAge.Set && cfg.maxAge.Value == 0,
	}
	for _, template := range cfg.tags {
		tag := strings.Clone(strings.ReplaceAll(template, "{key}", key))
		q.tags, q.scopes = append(q.tags, tag), scope.Add(q.scopes, e.space.Tag(tag))
	}
	q.arrive()
	return q, nil
}

func (s shelf[T]) want(ctx context.Context, key string) (*wanted[T], error) {
	q, err := s.e.valueLookup(s.cfg, key)
	if err != nil {
		return nil, err
	}
	q.inFill = s.e.fillBegan(ctx)
	// The lookup's copy of the key outlives the call; the caller's memory may be reused.
	w := &wanted[T]{key: q.key[len(q.key)-len(key):], q: q}
	// The entry that the engine settles on is always the last that it asked about.
	q.accept = func(en *Entry) bool {
		var zero T
		if en.head.kind == wire.Failure {
			w.value = zero
			return true
		}
		value, err := s.codec.read(en.body)
		if err == nil {
			w.value = value
		}
		return err == nil
	}
	return w, nil
}

// bypassed reports whether a key is to be loaded without the cache, and counts it if so.
func (s shelf[T]) bypassed(ctx context.Context, w *wanted[T]) bool {
	var why reason.Reason
	switch {
	case s.cfg.disabled:
		why = reason.Disabled
	case s.e.closed.Load():
		why = reason.Closed
	case loadingIn(ctx).includes(s.e, w.key):
		why = reason.Skipped // the loader would wait for itself
	default:
		return false
	}
	s.e.countValue(ctx, w.q.route, report{outcome: OutcomeBypass, why: why}, nil)
	return true
}

// take settles a key from any answer but run.
func (s shelf[T]) take(ctx context.Context, w *wanted[T], a answer) {
	s.e.countValue(ctx, w.q.route, a.report(), a.entry)
	switch {
	case a.action == giveUp:
		w.fail(ErrWaitTimeout)
	case a.entry == nil:
		w.fail(a.err)
	case a.entry.head.kind == wire.Failure:
		w.fail(storedError(a.entry.body))
	default:
		w.present = true
	}
}

func (w *wanted[T]) fail(err error) {
	var zero T
	w.value, w.present, w.err = zero, false, err
}
