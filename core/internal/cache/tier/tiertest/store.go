package tiertest

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/steptest"
)

// roundTrip is how long every call to a store takes. It has its effect halfway through.
const roundTrip = 2 * time.Millisecond

// Store is a shared store. Its lock guards Data.
type Store struct {
	sync.Mutex
	Data     steptest.Data
	Timeline atomic.Uint64
	// Meddle may be set before the store is used. It is given the steps of each call, with the lock
	// held, and may change them. The error of the function that it returns is the call's.
	Meddle func(method string, steps []batch.Step) func(context.Context) error

	subscribers []func([]byte)
}

func (s *Store) connect(kind Kind) *guard.Store {
	plain := steptest.Plain(s.call)
	store := &guard.Store{Get: plain.Get, Set: plain.Set, Swap: plain.CompareAndSwap, Sharded: kind.Sharded}
	if kind.Extras {
		store.Timeline = func() (uint64, error) { return 1 + s.Timeline.Load(), nil }
		store.Batch = func(ctx context.Context, steps []batch.Step) ([]batch.Result, error) {
			return s.call(ctx, "Batch", steps...)
		}
		store.Publish = func(ctx context.Context, channel string, message []byte) error {
			_, err := s.call(ctx, "Publish", batch.Step{Op: batch.Publish, Key: channel, Value: message})
			return err
		}
		store.Subscribe = func(ctx context.Context, _ string, receive func([]byte)) error {
			s.Lock()
			s.subscribers = append(s.subscribers, receive)
			s.Unlock()
			<-ctx.Done()
			return nil
		}
	}
	return store
}

func (s *Store) call(ctx context.Context, method string, steps ...batch.Step) ([]batch.Result, error) {
	time.Sleep(roundTrip / 2)
	steps = slices.Clone(steps)
	s.Lock()
	fail := func(context.Context) error { return nil }
	if s.Meddle != nil {
		fail = s.Meddle(method, steps)
	}
	results := s.Data.Perform(steps)
	for i, step := range steps {
		for _, receive := range s.subscribers {
			if step.Op == batch.Publish && results[i].Done {
				receive(step.Value)
			}
		}
	}
	s.Unlock()
	time.Sleep(roundTrip / 2)
	return results, fail(ctx)
}
