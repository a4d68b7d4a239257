package guard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/task"
)

const (
	maxBatchSteps = 1024 // a batch this large takes no further caller
	maxBatchBytes = 256 << 10
	// MaxBatchedValue keeps large bodies out of scripts, which would copy them.
	MaxBatchedValue = 64 << 10

	parallelSwaps = 16 // of one caller, without batching
	stepsPerSet   = 32

	// Tombstone stands in for a deletion, which a plain store offers only to a caller who has
	// the old value.
	Tombstone     = "\x00"
	tombstoneLife = time.Second
)

// Run performs steps in order, but for neighbours of one kind, which may go side by side. It
// starts no call once ctx has ended.
func (g *Guard) Run(ctx context.Context, steps ...batch.Step) ([]batch.Result, error) {
	if len(steps) > 0 && ctx.Err() == nil {
		if results, err := g.RunBatch(steps...); !errors.Is(err, errors.ErrUnsupported) {
			return results, err
		}
	}
	return g.RunPlain(ctx, steps...)
}

// RunBatch performs steps as one command, together with those of other callers. It returns
// [errors.ErrUnsupported] if the store did nothing and they are to be performed some other way.
func (g *Guard) RunBatch(steps ...batch.Step) ([]batch.Result, error) {
	return g.share(false, steps)
}

// share adds steps to a batch, if the store's are of that kind.
func (g *Guard) share(scattered bool, steps []batch.Step) ([]batch.Result, error) {
	if g.Store.Batch == nil || g.Store.Sharded != scattered || slices.ContainsFunc(steps, func(s batch.Step) bool { return max(len(s.Old), len(s.Value)) > MaxBatchedValue }) {
		return nil, errors.ErrUnsupported
	}
	if g.refusing() {
		return nil, ErrUnavailable
	}
	q := &g.batches
	q.Lock()
	c := q.open(g.batch, func(last *call) bool { return len(last.steps) >= maxBatchSteps || last.bytes >= maxBatchBytes })
	first := len(c.steps)
	c.steps = append(c.steps, steps...)
	for _, step := range steps {
		c.bytes += len(step.Old) + len(step.Value)
	}
	g.dispatch(q)
	q.Unlock()
	if err := c.wait(context.Background()); err != nil {
		return nil, err
	}
	return c.results[first : first+len(steps)], nil
}

func (g *Guard) batch(ctx context.Context, c *call) (err error) {
	if c.results, err = g.Store.Batch(ctx, c.steps); err == nil && len(c.results) != len(c.steps) {
		return fmt.Errorf("the store returned %d results for %d steps", len(c.results), len(c.steps))
	}
	return err
}

// RunPlain is Run by the store's other methods. It leaves undone the steps that only a batch can perform.
func (g *Guard) RunPlain(ctx context.Context, steps ...batch.Step) ([]batch.Result, error) {
	results := make([]batch.Result, len(steps))
	for from := 0; from < len(steps); {
		to := from + 1
		for to < len(steps) && steps[to].Op == steps[from].Op && steps[to-1].Skip == 0 {
			to++
		}
		err := ctx.Err()
		switch group, into := steps[from:to], results[from:to]; {
		case err != nil:
		case group[0].Op == batch.Get:
			err = g.getAll(ctx, group, into)
		case group[0].Op == batch.Set, group[0].Op == batch.Swap:
			err = g.writeAll(ctx, group, into)
		case group[0].Op == batch.Publish && g.Store.Publish != nil:
			g.publish(group[0]) // no list has two
		}
		if err != nil {
			return nil, err // and results is left to the calls that may still be running
		}
		if from = to; !results[to-1].Done {
			from += int(steps[to-1].Skip)
		}
	}
	return results, nil
}

// write makes a call that nobody shares. After an error, do may still be running.
func (g *Guard) write(do func(context.Context) error) error {
	if g.refusing() {
		return ErrUnavailable
	}
	g.writes.Lock()
	c := g.writes.push(func(ctx context.Context, _ *call) error { return do(ctx) })
	g.dispatch(&g.writes)
	g.writes.Unlock()
	return c.wait(context.Background())
}

// getAll reads the key of each step that is not done.
func (g *Guard) getAll(ctx context.Context, steps []batch.Step, results []batch.Result) error {
	var keys []string
	for i, step := range steps {
		if !results[i].Done {
			keys = append(keys, step.Key)
		}
	}
	values, err := g.Read(ctx, keys...)
	for i := 0; len(values) > 0; i++ {
		if !results[i].Done {
			results[i].Done, results[i].Value, values = steps[i].Op == batch.Get, values[0], values[1:]
		}
	}
	return err
}

// writeAll performs sets, or else swaps. Those that are not scattered get calls of their own, so that
// a refusal fails no other caller.
func (g *Guard) writeAll(ctx context.Context, steps []batch.Step, results []batch.Result) error {
	scattered, err := g.share(true, steps)
	copy(results, scattered)
	declined := slices.ContainsFunc(scattered, func(r batch.Result) bool { return r.Declined })
	if !declined && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	if steps[0].Op == batch.Swap {
		return g.swapAll(ctx, steps, results)
	}
	var items []Item
	for i, step := range steps {
		if step.Value == nil {
			step.Value, step.TTL = []byte(Tombstone), tombstoneLife
		}
		if !results[i].Done {
			items, results[i].Done = append(items, itemOf(step)), true
		}
	}
	for chunk := range slices.Chunk(items, stepsPerSet) {
		if err := g.write(func(ctx context.Context) error { return g.Store.Set(ctx, chunk) }); err != nil {
			return err
		}
	}
	return nil
}

func (g *Guard) swapAll(ctx context.Context, steps []batch.Step, results []batch.Result) error {
	errs := make([]error, len(steps))
	task.Each(len(steps), parallelSwaps, func(i int) {
		if step := steps[i]; !results[i].Done {
			errs[i] = g.write(func(ctx context.Context) (err error) {
				results[i].Done, err = g.Store.Swap(ctx, step.Old, itemOf(step))
				return err
			})
		}
	})
	if err := cmp.Or(errs...); err != nil {
		return err
	}
	return g.getAll(ctx, steps, results)
}

func itemOf(step batch.Step) Item { return Item{Key: step.Key, Value: step.Value, TTL: step.TTL} }

// publish ignores failure: without the message, others are only slower. A server that forbids
// publishing must not trip the breaker.
func (g *Guard) publish(step batch.Step) {
	_ = g.write(func(ctx context.Context) error {
		if err := g.Store.Publish(ctx, step.Key, step.Value); err != nil {
			g.Log.Debug("routecache: publish failed", "error", err)
		}
		return nil
	})
}
