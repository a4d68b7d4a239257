package guard

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/routecache/routecache/core/batch"
)

// A sharded store keeps no order, so it must never be given a step together with one that depends on it.
func TestCallersShareScatteredWritesStepByStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const callers = 100
		var calls atomic.Int32
		var swapped sync.Map
		g := newGuard(nil)
		defer g.Close()
		g.Store.Sharded, g.Store.Batch = true, func(_ context.Context, steps []batch.Step) ([]batch.Result, error) {
			calls.Add(1)
			results := make([]batch.Result, len(steps))
			for i, step := range steps {
				won, known := swapped.Load(step.Key)
				if results[i].Done = step.Op == batch.Set || step.Old == nil; step.Op == batch.Set && (!known || won == false) {
					t.Errorf("%s is set, though its swap has not won", step.Key)
				}
			}
			time.Sleep(time.Millisecond)
			for i, step := range steps {
				swapped.Store(step.Key, results[i].Done)
			}
			return results, nil
		}
		var all sync.WaitGroup
		for i := range callers {
			all.Go(func() {
				swap := batch.Step{Op: batch.Swap, Key: strconv.Itoa(i), Skip: 1}
				if i%2 == 1 {
					swap.Old = []byte("another")
				}
				results, err := g.Run(t.Context(), swap, batch.Step{Op: batch.Set, Key: swap.Key})
				if wins := swap.Old == nil; err != nil || results[0].Done != wins || results[1].Done != wins {
					t.Errorf("caller %d got %v and %v", i, results, err)
				}
			})
		}
		if all.Wait(); calls.Load() > callers/5 {
			t.Errorf("%d callers took %d calls", callers, calls.Load())
		}
	})
}

func TestWritesThatAreNotScatteredGoOneByOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var swaps atomic.Int32
		g := newGuard(nil)
		defer g.Close()
		g.Store.Sharded, g.Store.Batch = true, func(context.Context, []batch.Step) ([]batch.Result, error) { return nil, errors.ErrUnsupported }
		g.Store.Swap = func(context.Context, []byte, Item) (bool, error) { return swaps.Add(1) > 0, nil }
		results, err := g.Run(t.Context(), batch.Step{Op: batch.Swap, Key: "a"}, batch.Step{Op: batch.Swap, Key: "b"})
		if err != nil || !results[0].Done || !results[1].Done || swaps.Load() != 2 {
			t.Errorf("got %v and %v after %d swaps", results, err, swaps.Load())
		}
	})
}

// A set that is repeated could overwrite a later one, and a swap that is repeated would lose to itself.
func TestOnlyDeclinedStepsAreRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		repeated := make(chan string, 4)
		g := newGuard(nil)
		defer g.Close()
		g.Store.Sharded, g.Store.Batch = true, func(context.Context, []batch.Step) ([]batch.Result, error) {
			return []batch.Result{{Done: true}, {Declined: true}}, nil
		}
		g.Store.Swap = func(_ context.Context, _ []byte, item Item) (bool, error) {
			repeated <- item.Key
			return true, nil
		}
		g.Store.Set = func(_ context.Context, items []Item) error {
			for _, item := range items {
				repeated <- item.Key
			}
			return nil
		}
		for _, op := range []batch.Op{batch.Set, batch.Swap} {
			results, err := g.Run(t.Context(), batch.Step{Op: op, Key: "done"}, batch.Step{Op: op, Key: "declined"})
			if err != nil || !results[0].Done || !results[1].Done {
				t.Fatalf("%v: got %v and %v", op, results, err)
			}
			if len(repeated) != 1 || <-repeated != "declined" {
				t.Fatalf("%v: the declined step, and no other, must be repeated", op)
			}
		}
	})
}
