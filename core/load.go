package routecache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

const maxNoteSize = 1024

// loader loads some keys, leaving out those that do not exist.
type loader[T any] func(ctx context.Context, keys []string) (map[string]T, error)

// loading is what a loader's context carries.
type loading struct {
	e     *Engine
	keys  []string
	outer *loading

	mu   sync.Mutex
	note string
	tags []string
}

type loadingKey struct{}

func loadingIn(ctx context.Context) *loading {
	l, _ := ctx.Value(loadingKey{}).(*loading)
	return l
}

func (l *loading) includes(e *Engine, key string) bool {
	return l != nil && (l.e == e && slices.Contains(l.keys, key) || l.outer.includes(e, key))
}

var errNoLoader = errors.New("routecache: the context is not a loader's")

// SetNote attaches a note of up to 1 KiB to what the loader that was given ctx returns.
// [Engine.Inspect] shows it.
func SetNote(ctx context.Context, note string) error {
	l := loadingIn(ctx)
	if l == nil {
		return errNoLoader
	}
	if len(note) > maxNoteSize {
		return fmt.Errorf("routecache: a note is at most %d bytes long, not %d", maxNoteSize, len(note))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.note = strings.Clone(note)
	return nil
}

// AddTags tags what the loader that was given ctx returns, for tags that only the
// loaded data reveals.
func AddTags(ctx context.Context, tags ...string) error {
	l := loadingIn(ctx)
	if l == nil {
		return errNoLoader
	}
	if slices.Contains(tags, "") {
		return errors.New("routecache: a tag is empty")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, tag := range tags {
		l.tags = append(l.tags, strings.Clone(tag))
	}
	return nil
}

// call runs the loader for ws, with retries.
func (s shelf[T]) call(ctx context.Context, load loader[T], ws []*wanted[T]) (map[string]T, *loading, error) {
	keys := make([]string, len(ws))
	for i, w := range ws {
		keys[i] = w.key
	}
	for attempt, pause := 0, s.cfg.backoff; ; attempt, pause = attempt+1, min(2*pause, maxLifetime) {
		l := &loading{e: s.e, keys: keys, outer: loadingIn(ctx)}
		values, err := load(context.WithValue(ctx, loadingKey{}, l), slices.Clone(keys))
		if err == nil || attempt == s.cfg.retries || cacheableFor(err) > 0 || ctx.Err() != nil {
			return values, l, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, l, errors.Join(ctx.Err(), err)
		}
	}
}

func (s shelf[T]) loadUncached(ctx context.Context, load loader[T], ws ...*wanted[T]) {
	values, _, err := s.call(ctx, load, ws)
	for _, w := range ws {
		w.receive(values, err)
	}
}

// receive takes a key's share of what a loader returned. A cacheable error is about the
// keys that were left out, and any other about all.
func (w *wanted[T]) receive(values map[string]T, err error) {
	w.value, w.present = values[w.key]
	if err != nil && (!w.present || cacheableFor(err) <= 0) {
		w.fail(err)
	}
}

// load runs the loader once for ws and ends their fills. It returns the first failure.
func (s shelf[T]) load(ctx context.Context, load loader[T], ws ...*wanted[T]) (failure error) {
	background, began := ws[0].fill.background, now()
	if !background {
		defer func() { // the loader may panic
			for _, w := range ws {
				w.fill.abandon()
			}
		}()
	}
	if slices.ContainsFunc(ws, func(w *wanted[T]) bool { return w.fill.view.read != nil }) {
		ctx = duringFill(ctx, began)
	}
	values, l, err := s.call(ctx, load, ws)
	s.e.countFill(ctx, ws[0].q.route, 0, time.Duration(now()-began))
	if err != nil && ctx.Err() != nil {
		for _, w := range ws {
			w.fail(err)
			s.settle(ctx, w, reason.Cancelled)
		}
		return err
	}
	l.mu.Lock()
	note, tags := l.note, slices.Clone(l.tags)
	l.mu.Unlock()
	// Codecs run on this goroutine, so that their panics reach the caller.
	drafts := make([]*draft, len(ws))
	for i, w := range ws {
		w.receive(values, err)
		switch ttl := cacheableFor(err); {
		case w.present:
			if drafts[i], w.value, w.err = s.draft(w.key, w.value); w.err != nil {
				w.fail(w.err)
				failure = w.err
			}
		case ttl > 0:
			drafts[i] = &draft{Record: wire.Record{Kind: wire.Failure, TTL: ttl, Body: errorTexts(err)}}
		case err != nil:
			failure = err
		}
		if d := drafts[i]; d != nil {
			if d.Note, d.Tags = note, tags; len(d.Tags)+len(w.q.tags) > maxTags {
				d.unstored = reason.TagCount
			}
		}
	}
	whys := make([]reason.Reason, len(ws))
	task.Each(len(ws), parallelFills, func(i int) {
		switch w := ws[i]; {
		case drafts[i] != nil:
			_, whys[i] = w.fill.complete(drafts[i])
		case w.err != nil:
			whys[i] = reason.Error
			r := result{err: w.err}
			w.fill.verify(&r, tags)
			w.fill.fail(r)
		default:
			whys[i] = reason.NoLifetime
			w.fill.pass(uncacheable, nil)
		}
	})
	for i, w := range ws {
		s.settle(ctx, w, whys[i])
	}
	return failure
}

// settle counts a key that the loader was called for, and covers its error if it may.
func (s shelf[T]) settle(ctx context.Context, w *wanted[T], why reason.Reason) {
	f := w.fill
	if f.background {
		return
	}
	if old := f.view.entry; why == reason.Error && w.q.coversError(old) {
		w.err = nil
		s.take(ctx, w, answer{action: serveInstead, entry: old, tier: f.view.tier})
		return
	}
	rep := report{outcome: OutcomeMiss, why: why, stored: why == reason.None || why == reason.BadEntry}
	if f.trouble() != reason.None {
		rep.outcome = OutcomeRetry
	}
	s.e.countValue(ctx, w.q.route, rep, nil)
}

// draft also returns the value as a hit would. One that could be stored but never read
// would make every caller load, one after another, without a word.
func (s shelf[T]) draft(key string, value T) (*draft, T, error) {
	body, err := s.codec.encode(value)
	if err != nil {
		return nil, value, fmt.Errorf("routecache: the value for %q cannot be encoded: %w", key, err)
	}
	if s.codec.custom {
		body = bytes.Clone(body)
	}
	if value, err = s.codec.read(body); err != nil {
		return nil, value, fmt.Errorf("routecache: the value for %q cannot be decoded from its own encoding: %w", key, err)
	}
	cfg := s.cfg
	d := &draft{Record: wire.Record{
		Kind: wire.Value, Body: body, TTL: defaultTTL,
		StaleWhileRevalidate: cfg.swr, StaleIfError: cfg.sie, Keep: max(cfg.swr, cfg.sie),
	}}
	if cfg.lifetime.set {
		d.TTL, d.adapt = cfg.lifetime.ttl, cfg.ruleFor(0, nil, body)
	}
	if d.TTL == 0 {
		d.unstored = reason.NoLifetime
	} else if len(body) > cfg.maxBody {
		d.unstored = reason.BodySize
	}
	return d, value, nil
}

// refresh reloads stale keys in the background, with one call of the loader.
func (s shelf[T]) refresh(ctx context.Context, load loader[T], stale ...*wanted[T]) {
	var fills []*fill
	keys := map[*fill]string{}
	for _, w := range stale {
		if f := s.e.claimRefresh(w.q); f != nil {
			fills, keys[f] = append(fills, f), w.key
		}
	}
	if len(fills) == 0 {
		return
	}
	s.e.refresh(ctx, fills, func(ctx context.Context, mine []*fill) error {
		ws := make([]*wanted[T], len(mine))
		for i, f := range mine {
			ws[i] = &wanted[T]{key: keys[f], q: f.q, fill: f}
		}
		return s.load(ctx, load, ws...)
	})
}
