package cluster

import (
	"context"

	"github.com/routecache/routecache/core/internal/wire"
)

// A holder may say what it is doing. The note is a record, so that it is encrypted as entries
// are, and takes up the rest of the lease's value from noteAt.
const noteAt = 26

// SetNote shows a note to other nodes for as long as a lease that was won is held. It waits for
// the store, unless that has failed the lease's last write. The next renewal then brings it.
func (l *Lease) SetNote(note string) {
	if !l.Won() {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.note = nil; note != "" {
		l.note = l.node.Codec.Encode(l.Key, &wire.Record{Kind: wire.Value, Note: note})
	}
	if !l.freed && !l.released.Load() && !l.troubled {
		l.write(l.renewal()) // if the lease is lost, the next renewal finds that out
	}
}

// Busy reports whether some node holds the lease under key, and returns that node's note.
func (n *Node) Busy(ctx context.Context, key string) (held bool, note string, err error) {
	raw, err := n.get(ctx, key)
	if stateOf(raw) != Held {
		return false, "", err
	}
	var record wire.Record
	if len(raw) <= noteAt || n.Codec.Decode(&record, key, raw[noteAt:], 0) != nil {
		return true, "", nil
	}
	return true, record.Note, nil
}
