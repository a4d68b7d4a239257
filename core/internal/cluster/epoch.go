package cluster

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/wire"
)

// epochSlack is how much longer than an entry its epochs are made to last.
const epochSlack = 30 * time.Second

var errEpochLost = errors.New("the store does not keep what is written to it")

// epoch is a scope's state in the store. Its token is random, so no value comes
// twice, even after the key was lost.
type epoch struct {
	id    scope.ID
	token uint64 // zero if the key is missing or holds garbage
	until int64  // when the key expires, in Unix seconds; a hint for extending it
	raw   []byte
}

func parseEpoch(id scope.ID, raw []byte) epoch {
	if len(raw) < 17 || raw[0] != epochKey {
		return epoch{id: id, raw: raw}
	}
	return epoch{id, binary.BigEndian.Uint64(raw[1:]), int64(binary.BigEndian.Uint64(raw[9:])), raw}
}

func (n *Node) epochItem(id scope.ID, token uint64, ttl time.Duration) Item {
	value := binary.BigEndian.AppendUint64([]byte{epochKey}, token)
	value = binary.BigEndian.AppendUint64(value, uint64(time.Now().Add(ttl).Unix()))
	return Item{n.appendEpochKeys(nil, []scope.ID{id})[0], value, ttl}
}

// version combines epochs into one number, which is zero if any is missing. The
// tokens are random, so their sum is as good as a hash and ignores their order.
func version(epochs []epoch) uint64 {
	var sum uint64
	for _, e := range epochs {
		if e.token == 0 {
			return 0
		}
		sum += e.token
	}
	return max(sum, 1)
}

func find(epochs []epoch, id scope.ID, guess int) int {
	if guess < len(epochs) && epochs[guess].id == id {
		return guess
	}
	return slices.IndexFunc(epochs, func(e epoch) bool { return e.id == id })
}

func (n *Node) readEpochs(ctx context.Context, ids []scope.ID) ([]epoch, error) {
	if n.pending.covers(ids) {
		return nil, ErrPending
	}
	values, err := n.Guard.Read(ctx, n.appendEpochKeys(nil, ids))
	if err != nil {
		return nil, err
	}
	epochs := make([]epoch, len(ids))
	for i, id := range ids {
		epochs[i] = parseEpoch(id, values[i])
	}
	return epochs, nil
}

// maintain creates the epochs that are missing, and extends those that would
// expire within life.
func (n *Node) maintain(epochs []epoch, life time.Duration) error {
	life += epochSlack
	needed := time.Now().Add(life - epochSlack/2).Unix()
	var due []*epoch
	for i := range epochs {
		if e := &epochs[i]; e.token == 0 || e.until < needed {
			due = append(due, e)
		}
	}
	errs := make([]error, len(due))
	task.Each(len(due), parallelWrites, func(i int) {
		if due[i].token == 0 {
			errs[i] = n.createEpoch(due[i], 2*life)
		} else {
			errs[i] = n.extendEpoch(due[i], needed, 2*life)
		}
	})
	return cmp.Or(errs...)
}

// swapEpoch writes token in place of e, and returns the epoch that the store then holds:
// that one, or another node's.
func (n *Node) swapEpoch(e *epoch, token uint64, ttl time.Duration) (epoch, error) {
	item := n.epochItem(e.id, token, ttl)
	swapped, err := n.swap(e.raw, item)
	if err == nil && !swapped {
		item.Value, err = n.get(context.Background(), item.Key)
	}
	return parseEpoch(e.id, item.Value), err
}

// createEpoch gives e a token, or takes the one that another node has just given it.
func (n *Node) createEpoch(e *epoch, ttl time.Duration) error {
	current, err := n.swapEpoch(e, token(), ttl)
	if err != nil {
		return err
	}
	if *e = current; e.token == 0 {
		return errEpochLost
	}
	n.seen.Put(uint64(e.id), e.token)
	return nil
}

// extendEpoch makes e last until needed, also if another node has just extended it for a
// shorter life. It never changes the token that was read.
func (n *Node) extendEpoch(e *epoch, needed int64, ttl time.Duration) error {
	for attempt := 0; attempt < 3 && e.until < needed; attempt++ {
		current, err := n.swapEpoch(e, e.token, ttl)
		if err != nil {
			return err
		}
		if current.token == e.token {
			*e = current
		} else {
			e.until = math.MaxInt64 // it is invalidated or lost, so nothing is left to extend
		}
	}
	return nil
}

// Establish gives every scope of r an epoch that lasts for life. It is called
// before the handler runs.
func (n *Node) Establish(r *Read, life time.Duration) error {
	if err := n.maintain(r.epochs, life); err != nil {
		return err
	}
	if r.Version == 0 {
		r.Version = version(r.epochs[:len(r.Scopes)])
		r.Key = n.entryKey(r, r.Name)
	}
	return nil
}

// Stamp returns the stamps for an entry that was filled after r was established,
// lives for life, and also depends on the scopes in late. It reports false if one
// of those was, or may have been, invalidated since.
func (n *Node) Stamp(r *Read, late []scope.ID, life time.Duration) ([]wire.Stamp, bool, error) {
	epochs := slices.Clone(r.epochs[:len(r.Scopes)])
	if len(late) > 0 {
		n.rememberLate(r.Name, late)
		now, err := n.readEpochs(context.Background(), late)
		if err != nil {
			return nil, false, err
		}
		epochs = append(epochs, now...)
	}
	if err := n.maintain(epochs, life); err != nil {
		return nil, false, err
	}
	var unread []scope.ID
	stamps := make([]wire.Stamp, len(epochs))
	for i, e := range epochs {
		stamps[i] = wire.Stamp{Scope: e.id, Epoch: e.token}
		if before := find(r.epochs, e.id, i); before < 0 || r.epochs[before].token == 0 {
			unread = append(unread, e.id)
		} else if r.epochs[before].token != e.token {
			return nil, false, nil
		}
	}
	if len(unread) == 0 {
		return stamps, true, nil
	}
	quiet, err := n.quietSince(r.logAt, unread)
	return stamps, quiet, err
}
