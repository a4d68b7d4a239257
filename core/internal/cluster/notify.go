package cluster

import (
	"encoding/binary"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/wire"
)

// A message is a kind, the sender's id, and a payload. Unknown kinds are ignored.
const (
	invalidated     = 'x' // the length of its author in two bytes, the author, and scopes, eight bytes each
	released        = 'r' // a lease's key
	summariesWanted = 's' // nothing
	messageHeader   = 9
	maxAuthorSize   = 8 << 10
)

func (n *Node) channel() string { return n.Prefix + "events" }

func (n *Node) message(kind byte, payload []byte) batch.Step {
	message := append(binary.BigEndian.AppendUint64([]byte{kind}, n.id), payload...)
	return batch.Step{Op: batch.Publish, Key: n.channel(), Value: message}
}

// Announce tells other nodes to drop their L1 entries in a scope.
func (n *Node) Announce(id scope.ID) { n.attempt(n.invalidation([]scope.ID{id})) }

// invalidation names its author, encrypted as entries are.
func (n *Node) invalidation(ids []scope.ID) batch.Step {
	var author []byte
	if _, text := n.Drops.Last(ids[0]); text != "" {
		author = n.Codec.Encode("", &wire.Record{Kind: wire.History, Body: []byte(text)})
	}
	b := append(binary.BigEndian.AppendUint16(nil, uint16(len(author))), author...)
	for _, id := range ids {
		b = binary.BigEndian.AppendUint64(b, uint64(id))
	}
	return n.message(invalidated, b)
}

func (n *Node) listen() {
	const minPause, maxPause = 50 * time.Millisecond, time.Second
	for pause := time.Duration(0); n.Tasks.Sleep(pause); {
		start := time.Now()
		err := n.Store.Subscribe(n.Tasks.Context(), n.channel(), n.receive)
		n.Log.Debug("routecache: subscription ended", "error", err)
		if pause = min(max(2*pause, minPause), maxPause); time.Since(start) > maxPause {
			pause = minPause
		}
	}
}

func (n *Node) receive(message []byte) {
	if len(message) < messageHeader || binary.BigEndian.Uint64(message[1:]) == n.id {
		return
	}
	switch payload := message[messageHeader:]; message[0] {
	case summariesWanted:
		n.startSummaries()
	case released:
		n.wake(string(payload))
	case invalidated:
		if len(payload) < 2 {
			return
		}
		end := min(2+int(binary.BigEndian.Uint16(payload)), len(payload))
		var ids []scope.ID
		for rest := payload[end:]; len(rest) >= 8; rest = rest[8:] {
			ids = append(ids, scope.ID(binary.BigEndian.Uint64(rest)))
		}
		var author wire.Record
		if n.Codec.Decode(&author, "", payload[2:end], maxAuthorSize) != nil {
			author.Body = nil
		}
		n.Drops.Hear(ids, stats.Author(author.Body))
		n.Ledger.Invalidate(ids...)
	}
}
