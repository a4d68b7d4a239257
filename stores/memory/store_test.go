package memorystore

import (
	"testing"
)

func get(t testing.TB, s *Store, key string) []byte {
	values, err := s.Get(t.Context(), []string{key})
	if err != nil {
		t.Error(err)
		return nil
	}
	return values[0]
}
