// Package mapstore is the smallest useful store, for this module's examples. A real program
// takes one of the store modules, which this module does not depend on.
package mapstore

import (
	"bytes"
	"context"
	"sync"
	"time"

	routecache "github.com/routecache/routecache/core"
)

type mapStore struct {
	mu    sync.Mutex
	items map[string]mapItem
}

type mapItem struct {
	value   []byte
	expires time.Time
}

// New returns an empty store.
func New() routecache.Store { return &mapStore{items: map[string]mapItem{}} }

func (s *mapStore) Get(_ context.Context, keys []string) ([][]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = s.get(key)
	}
	return values, nil
}

func (s *mapStore) Set(_ context.Context, items []routecache.Item) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, item := range items {
		s.set(item)
	}
	return nil
}

func (s *mapStore) CompareAndSwap(_ context.Context, old []byte, item routecache.Item) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !bytes.Equal(s.get(item.Key), old) {
		return false, nil
	}
	s.set(item)
	return true, nil
}

func (s *mapStore) get(key string) []byte {
	if item := s.items[key]; time.Now().Before(item.expires) {
		return item.value
	}
	return nil
}

func (s *mapStore) set(item routecache.Item) {
	if item.Value == nil {
		delete(s.items, item.Key)
		return
	}
	s.items[item.Key] = mapItem{item.Value, time.Now().Add(item.TTL)}
}
