package fiberrc_test

import (
	"bytes"
	"context"
	"sync"

	routecache "github.com/routecache/routecache/core"
)

// mapStore keeps this module free of other dependencies. A program would use memorystore.New.
type mapStore struct {
	mu     sync.Mutex
	values map[string][]byte
}

func (s *mapStore) Get(_ context.Context, keys []string) ([][]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = s.values[key]
	}
	return values, nil
}

func (s *mapStore) Set(_ context.Context, items []routecache.Item) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, item := range items {
		s.values[item.Key] = item.Value
	}
	return nil
}

func (s *mapStore) CompareAndSwap(_ context.Context, old []byte, item routecache.Item) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !bytes.Equal(s.values[item.Key], old) {
		return false, nil
	}
	s.values[item.Key] = item.Value
	return true, nil
}

func newStore() routecache.Store { return &mapStore{values: map[string][]byte{}} }
