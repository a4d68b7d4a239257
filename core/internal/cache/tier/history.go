package tier

import (
	"context"

	"github.com/routecache/routecache/core/internal/wire"
)

func (t *memory) UpdateHistory(key string, change func(*wire.Record) *wire.Record) error {
	defer t.lock(key).Unlock()
	old, _ := t.History(context.Background(), key) // memory does not fail
	if next := change(old); next != nil {
		return t.SaveHistory(key, next)
	}
	t.store.Delete(t.historyKey(key))
	return nil
}

func (t *shared) UpdateHistory(key string, change func(*wire.Record) *wire.Record) error {
	return t.node.UpdateHistory(t.name(key), func(old *wire.Record) *wire.Record {
		if old != nil {
			old = fromWall(old)
		}
		if next := change(old); next != nil {
			return toWall(next)
		}
		return nil
	})
}
