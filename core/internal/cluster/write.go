package cluster

import (
	"context"
	"time"

	"github.com/routecache/routecache/core/internal/wire"
)

// Put stores a record under name and the epochs of r.
func (n *Node) Put(r *Read, name string, record *wire.Record, ttl time.Duration) (*Copy, error) {
	key := n.entryKey(r, name)
	raw := n.Codec.Encode(key, record)
	return CopyOf(key, raw, record.Stamps), n.set(Item{key, raw, ttl})
}

// Replace stores a record in place of what r found. It returns nil if that has
// changed.
func (n *Node) Replace(r *Read, record *wire.Record, ttl time.Duration) (*Copy, error) {
	raw := n.Codec.Encode(r.Key, record)
	if swapped, err := n.swap(r.Raw, Item{r.Key, raw, ttl}); !swapped {
		return nil, err
	}
	return CopyOf(r.Key, raw, record.Stamps), nil
}

// Remove deletes what r found, unless that has changed.
func (n *Node) Remove(r *Read) error {
	if r.Raw == nil {
		return nil
	}
	_, err := n.swap(r.Raw, Item{Key: r.Key})
	return err
}

// History returns the history of name, or nil. Its key has no epochs, so it
// outlives invalidation.
func (n *Node) History(ctx context.Context, name string) (*wire.Record, error) {
	key, record := n.key(historyKey, name, 0), new(wire.Record)
	raw, err := n.get(ctx, key)
	if err != nil || n.Codec.Decode(record, key, raw, 0) != nil {
		return nil, err
	}
	return record, nil
}

// PutHistory stores the history of name.
func (n *Node) PutHistory(name string, record *wire.Record, ttl time.Duration) error {
	key := n.key(historyKey, name, 0)
	return n.set(Item{key, n.Codec.Encode(key, record), ttl})
}
