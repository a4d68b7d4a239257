package cluster

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/routecache/routecache/core/internal/wire"
)

const maxHistorySwaps = 32

var errContended = errors.New("too many writers are changing the history at once")

// History returns the history of name, or nil. Its key has no epochs, so it
// outlives invalidation.
func (n *Node) History(ctx context.Context, name string) (*wire.Record, error) {
	record, _, err := n.readHistory(ctx, n.key(historyKey, name, 0))
	return record, err
}

func (n *Node) readHistory(ctx context.Context, key string) (record *wire.Record, raw []byte, err error) {
	record = new(wire.Record)
	if raw, err = n.get(ctx, key); err != nil || n.Codec.Decode(record, key, raw, wire.MaxDeflated) != nil {
		return nil, raw, err
	}
	return record, raw, nil
}

// PutHistory stores the history of name.
func (n *Node) PutHistory(name string, record *wire.Record, ttl time.Duration) error {
	key := n.key(historyKey, name, 0)
	return n.set(Item{key, n.Codec.Encode(key, record), ttl})
}

// UpdateHistory replaces the history of name by what change makes of it, and starts again if
// another writer comes in between. Nil stands for no history.
func (n *Node) UpdateHistory(name string, change func(*wire.Record) *wire.Record) error {
	key := n.key(historyKey, name, 0)
	for attempt := range maxHistorySwaps {
		time.Sleep(rand.N(time.Duration(attempt)*time.Millisecond + 1))
		old, raw, err := n.readHistory(context.Background(), key)
		if err != nil {
			return err
		}
		item := Item{Key: key}
		if next := change(old); next != nil {
			item.Value, item.TTL = n.Codec.Encode(key, next), next.TTL
		} else if raw == nil {
			return nil
		}
		if swapped, err := n.swap(raw, item); swapped || err != nil {
			return err
		}
	}
	return errContended
}
