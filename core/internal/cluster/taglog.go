package cluster

import (
	"context"
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/scope"
)

// A handler names its tags only when it ends, too late to read their epochs first.
// So the store keeps a short, numbered log of tag invalidations. A fill notes where
// the log stands before the handler runs. Afterwards it reads the tags' epochs and
// then the log; an invalidation writes the log and then the epochs. If the log
// shows none of the tags, any invalidation of them has yet to change the epochs
// that were read, and will drop the entry when it does.
//
// A log that was lost, or has moved on too far, cannot tell. The entry is then not
// stored, but its tags are remembered and read before the next fill.
const (
	logLength   = 256
	logLife     = 24 * time.Hour
	logAttempts = 4
	logHeader   = 19
)

type logPosition struct {
	series uint64 // random; zero if there is no log
	count  uint64
}

type logValue struct {
	logPosition
	tail []byte // the latest scopes, eight bytes each, oldest first
}

func (n *Node) logKey() string { return n.Prefix + "tags" }

func parseLog(raw []byte) logValue {
	if len(raw) < logHeader || raw[0] != 't' {
		return logValue{}
	}
	end := logHeader + 8*int(binary.BigEndian.Uint16(raw[17:]))
	if end > len(raw) {
		return logValue{}
	}
	return logValue{logPosition{binary.BigEndian.Uint64(raw[1:]), binary.BigEndian.Uint64(raw[9:])}, raw[logHeader:end]}
}

func (n *Node) logItem(l logValue, ids []scope.ID) Item {
	if l.series == 0 {
		l.series = token()
	}
	tail := slices.Clone(l.tail)
	for _, id := range ids {
		tail = binary.BigEndian.AppendUint64(tail, uint64(id))
	}
	value := binary.BigEndian.AppendUint64([]byte{'t'}, l.series)
	value = binary.BigEndian.AppendUint64(value, l.count+uint64(len(ids)))
	tail = tail[max(len(tail)-8*logLength, 0):]
	value = binary.BigEndian.AppendUint16(value, uint16(len(tail)/8))
	return Item{n.logKey(), append(value, tail...), logLife}
}

// OpenLog starts the log if r, which was Filling, found none.
func (n *Node) OpenLog(r *Read) error {
	for range logAttempts {
		if r.logAt.series != 0 {
			break
		}
		raw, err := n.get(context.Background(), n.logKey())
		if err != nil {
			return err
		}
		if r.logAt = parseLog(raw).logPosition; r.logAt.series == 0 {
			if _, err := n.swap(raw, n.logItem(logValue{}, nil)); err != nil {
				return err
			}
		}
	}
	return nil
}

// quietSince reports whether the log shows that none of ids was invalidated after from.
func (n *Node) quietSince(from logPosition, ids []scope.ID) (bool, error) {
	raw, err := n.get(context.Background(), n.logKey())
	l := parseLog(raw)
	added := l.count - from.count
	if err != nil || l.series == 0 || l.series != from.series || added > uint64(len(l.tail)/8) {
		return false, err
	}
	for id := range slices.Chunk(l.tail[len(l.tail)-8*int(added):], 8) {
		if slices.Contains(ids, scope.ID(binary.BigEndian.Uint64(id))) {
			return false, nil
		}
	}
	return true, nil
}

// tagLog lets a node's concurrent invalidations share one write.
type tagLog struct {
	mu            sync.Mutex
	running, next *logWrite
}

type logWrite struct {
	ids  []scope.ID
	done chan struct{}
	err  error
}

func (n *Node) logTags(ids []scope.ID) error {
	l := &n.tagLog
	l.mu.Lock()
	if w := l.next; w != nil {
		w.ids = append(w.ids, ids...)
		l.mu.Unlock()
		<-w.done
		return w.err
	}
	w := &logWrite{ids: slices.Clone(ids), done: make(chan struct{})}
	if before := l.running; before != nil {
		l.next = w
		l.mu.Unlock()
		<-before.done
		l.mu.Lock()
		l.next = nil
	}
	l.running = w
	l.mu.Unlock()
	w.err = n.appendLog(w.ids)
	close(w.done)
	return w.err
}

func (n *Node) appendLog(ids []scope.ID) error {
	for range logAttempts {
		raw, err := n.get(context.Background(), n.logKey())
		if err != nil {
			return err
		}
		if swapped, err := n.swap(raw, n.logItem(parseLog(raw), ids)); swapped || err != nil {
			return err
		}
	}
	// Under contention, a new series is safe and needs no agreement.
	return n.set(n.logItem(logValue{}, nil))
}
