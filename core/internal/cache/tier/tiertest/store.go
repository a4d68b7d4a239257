package tiertest

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
)

// roundTrip is how long every call to a store takes. It has its effect halfway through.
const roundTrip = 2 * time.Millisecond

// Fault is something that is wrong with a store.
type Fault uint8

// The faults.
const (
	Healthy      Fault = iota
	Down               // every call fails
	Hung               // no call returns in time
	RefusesWrite       // reads work
	LosesReplies       // writes have their effect, but are reported to have failed
	LastFault    = LosesReplies
)

var errFault = errors.New("the store is faulty")

// Store is a shared store with only the three methods, and so without messages.
type Store struct {
	mu    sync.Mutex
	items map[string]item
	fault Fault
}

type item struct {
	value   []byte
	expires time.Time
}

// Break gives the store a fault, or mends it.
func (s *Store) Break(fault Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = fault
}

// Evict loses each key for which lose, called in the keys' order, says so.
func (s *Store) Evict(lose func() bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(s.items)) {
		if lose() {
			delete(s.items, key)
		}
	}
}

func (s *Store) connect() cluster.Store {
	return cluster.Store{
		Get: func(ctx context.Context, keys []string) (values [][]byte, err error) {
			err = s.call(ctx, false, func() {
				for _, key := range keys {
					values = append(values, s.get(key))
				}
			})
			return values, err
		},
		Set: func(ctx context.Context, items []cluster.Item) error {
			return s.call(ctx, true, func() {
				for _, it := range items {
					s.set(it)
				}
			})
		},
		Swap: func(ctx context.Context, old []byte, it cluster.Item) (swapped bool, err error) {
			err = s.call(ctx, true, func() {
				if swapped = bytes.Equal(s.get(it.Key), old); swapped {
					s.set(it)
				}
			})
			return swapped && err == nil, err
		},
	}
}

func (s *Store) call(ctx context.Context, writes bool, effect func()) error {
	time.Sleep(roundTrip / 2)
	s.mu.Lock()
	fault := s.fault
	if fault == Healthy || fault == LosesReplies || fault == RefusesWrite && !writes {
		effect()
	}
	s.mu.Unlock()
	time.Sleep(roundTrip / 2)
	switch {
	case fault == Hung:
		<-ctx.Done()
		return ctx.Err()
	case fault == Down, fault != Healthy && writes:
		return errFault
	}
	return nil
}

func (s *Store) get(key string) []byte {
	if it := s.items[key]; time.Now().Before(it.expires) {
		return it.value
	}
	return nil
}

func (s *Store) set(it cluster.Item) {
	s.items[it.Key] = item{bytes.Clone(it.Value), time.Now().Add(it.TTL)}
}
