package cdn

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/task"
)

const (
	callTimeout = 5 * time.Second
	minPause    = 250 * time.Millisecond
	maxPause    = 5 * time.Second
	// maxOwed is how many tags wait for the hook before they are replaced by everything.
	maxOwed = 10000
)

// Hook purges tags from a CDN.
type Hook = func(ctx context.Context, tags []string) error

// Purger calls a hook for each invalidation, and again until that has had its effect.
type Purger struct {
	hook  Hook
	space scope.Space
	log   *slog.Logger
	// settled reports whether every invalidation so far has reached the store. Until then, the CDN
	// may fetch an old response from another node.
	settled func() bool
	tasks   *task.Group

	mu       sync.Mutex
	owed     map[string]struct{} // the tags to purge again
	retrying bool
	failure  error // set while the hook is failing, so that no write waits for it
}

// NewPurger returns a purger, which must be closed.
func NewPurger(hook Hook, space scope.Space, log *slog.Logger, settled func() bool) *Purger {
	return &Purger{hook: hook, space: space, log: log, settled: settled, tasks: task.NewGroup()}
}

// Purge tells the hook of an invalidation. landed says that it has reached the store.
func (p *Purger) Purge(ctx context.Context, ids []scope.ID, tags []string, landed bool) error {
	tags = OfInvalidation(p.space, ids, tags)
	p.mu.Lock()
	err := p.failure
	p.mu.Unlock()
	if err == nil {
		err = p.call(ctx, tags)
	}
	if err != nil || !landed {
		p.owe(tags, err)
	}
	return err
}

func (p *Purger) call(ctx context.Context, tags []string) error {
	for batch := range batches(tags) {
		if err := p.callOnce(ctx, batch); err != nil {
			return err
		}
	}
	return nil
}

func (p *Purger) callOnce(ctx context.Context, batch []string) (err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTimeout)
	defer cancel()
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("panic: %v", v)
		}
	}()
	return p.hook(ctx, batch)
}

// owe has tags purged later. err is the hook's, if it failed.
func (p *Purger) owe(tags []string, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.owed == nil {
		p.owed = map[string]struct{}{}
	}
	for _, tag := range tags {
		p.owed[tag] = struct{}{}
	}
	if all := digest(p.space.Responses()); len(p.owed) > maxOwed || p.owes(all) {
		p.owed = map[string]struct{}{all: {}, Any: {}}
	}
	if !p.retrying {
		p.retrying = p.tasks.Go(p.retry)
	}
	if err != nil && p.failure == nil && p.retrying {
		p.failure = err
		p.log.Warn("routecache: OnInvalidate failed, and will be called again", "error", err)
	}
}

func (p *Purger) owes(tag string) bool {
	_, ok := p.owed[tag]
	return ok
}

func (p *Purger) retry() {
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		select {
		case <-p.tasks.Closing():
		case <-time.After(pause):
			if p.pay(false) != nil || !p.stopIfPaid() {
				continue
			}
		}
		return
	}
}

func (p *Purger) stopIfPaid() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.retrying = len(p.owed) > 0
	return !p.retrying
}

// pay purges what is owed. Unless this is the last chance, it leaves what only waits for the store.
func (p *Purger) pay(last bool) error {
	p.mu.Lock()
	// This is asked under the lock, so that it speaks for every tag that is owed.
	settled := p.settled() || last
	if !settled && p.failure == nil {
		p.mu.Unlock()
		return nil
	}
	tags := slices.Sorted(maps.Keys(p.owed))
	p.owed = nil
	p.mu.Unlock()

	err := p.call(context.Background(), tags)
	if err != nil || !settled {
		p.owe(tags, err)
	}
	if err == nil {
		p.mu.Lock()
		p.failure = nil
		p.mu.Unlock()
	}
	return err
}

// Close tries once more to purge what is owed. Afterwards each invalidation is tried once.
func (p *Purger) Close() error {
	p.tasks.Close()
	p.mu.Lock()
	p.retrying, p.failure = false, nil
	p.mu.Unlock()
	if err := p.pay(true); err != nil {
		return fmt.Errorf("routecache: some invalidations have not reached OnInvalidate: %w", err)
	}
	return nil
}
