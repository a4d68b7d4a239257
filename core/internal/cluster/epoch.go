package cluster

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/scope"
)

const (
	// epochSlack is how much longer than an entry its epochs are made to last.
	epochSlack = 30 * time.Second
	// provisionalLife is the longest life that epochs are made for before there is an entry.
	// A URL whose response is never stored then leaves nothing for long.
	provisionalLife = 2 * time.Minute
	epochSize       = 1 + 8 + 8 // a letter, the token and the expiry
)

var errEpochLost = errors.New("the store does not keep what is written to it")

// epoch is a scope's state in the store. Its token is random, so no value comes
// twice, even after the key was lost.
type epoch struct {
	id    scope.ID
	key   string // set only for the clock, which is kept alive as epochs are
	token uint64 // zero if the key is missing or holds garbage
	until int64  // when the key expires, in Unix seconds; a hint for extending it
	raw   []byte
}

// parseEpoch reads a value of the key of e.
func (n *Node) parseEpoch(e epoch, raw []byte) epoch {
	e.token, e.until, e.raw = 0, math.MaxInt64, raw
	switch {
	case len(raw) >= epochSize && raw[0] == epochKey:
		e.token, e.until = binary.BigEndian.Uint64(raw[1:]), int64(binary.BigEndian.Uint64(raw[9:]))
		if n.isRoot(e) {
			n.checkTimeline(&e)
		}
	case e.key != "":
		e.token = clockValue(raw).series()
	}
	return e
}

func (n *Node) setEpoch(e epoch, token uint64, ttl time.Duration) batch.Step {
	value := binary.BigEndian.AppendUint64(append(make([]byte, 0, epochSize+8), epochKey), token)
	value = binary.BigEndian.AppendUint64(value, uint64(time.Now().Add(ttl).Unix()))
	if n.isRoot(e) {
		value = n.appendTimeline(value, &e)
	}
	if e.key == "" {
		e.key = n.appendEpochKeys(nil, []scope.ID{e.id})[0]
	}
	return set(e.key, value, ttl)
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

// upkeep is the swaps that create or extend some epochs.
type upkeep struct {
	due   []*epoch
	steps []batch.Step
}

// expiring accepts the epochs that are missing or would expire within life.
func expiring(life time.Duration) func(epoch) bool {
	needed := time.Now().Add(life + epochSlack/2).Unix()
	return func(e epoch) bool { return e.token == 0 || e.until < needed }
}

func (n *Node) planUpkeep(epochs []epoch, life time.Duration, due func(epoch) bool) (u upkeep) {
	for i := range epochs {
		if e := &epochs[i]; due(*e) {
			write := n.setEpoch(*e, cmp.Or(e.token, token()), 2*(life+epochSlack))
			u.due, u.steps = append(u.due, e), append(u.steps, swap(e.raw, write))
		}
	}
	return u
}

// applyUpkeep takes the swaps' share of results and returns the rest. An epoch that was missing
// gets the token that the store now holds, whoever made it. Any other keeps its own.
func (n *Node) applyUpkeep(u upkeep, results []batch.Result) []batch.Result {
	for i, e := range u.due {
		raw := results[i].Value
		if results[i].Done {
			raw = u.steps[i].Value
		}
		if current := n.parseEpoch(*e, raw); e.token == 0 || e.token == current.token {
			*e = current
		} else {
			e.until = math.MaxInt64 // it is invalidated or lost, so nothing is left to extend
		}
	}
	return results[len(u.due):]
}

// maintain creates or extends the epochs that are due, also if another node has just extended them
// for less. After that it reads keys.
func (n *Node) maintain(ctx context.Context, epochs []epoch, life time.Duration, due func(epoch) bool, keys ...string) (values [][]byte, err error) {
	for attempt := 0; attempt == 0 || attempt < maxSwaps && slices.ContainsFunc(epochs, due); attempt++ {
		u := n.planUpkeep(epochs, life, due)
		results, err := n.Guard.Run(ctx, appendGets(u.steps, keys)...)
		if err != nil {
			return nil, err
		}
		values = valuesOf(n.applyUpkeep(u, results))
	}
	if version(epochs) == 0 {
		return nil, errEpochLost
	}
	return values, nil
}

// extend makes epochs last for life.
func (n *Node) extend(ctx context.Context, epochs []epoch, life time.Duration) error {
	_, err := n.maintain(ctx, epochs, life, expiring(life))
	return err
}

// locate works out where r's entry is, and remembers its epochs for the next guess.
func (n *Node) locate(r *Read) {
	for _, e := range r.epochs[:len(r.Scopes)] {
		if e.token != 0 && !r.Unkeyed {
			n.seen.Put(uint64(e.id), e.token)
		}
	}
	if r.Version, r.Key = version(r.epochs[:len(r.Scopes)]), ""; r.Version != 0 {
		r.Key = n.entryKey(r, r.Name)
	}
}
