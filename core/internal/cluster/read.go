package cluster

import (
	"context"
	"slices"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// Read is the look-up of one entry, with the epochs that decide whether it counts.
type Read struct {
	Name   string
	Scopes []scope.ID
	// Unkeyed leaves the epochs out of the entry's key; only its stamps are
	// checked. Values are kept so, which makes any look-up one round trip and
	// lets a write be conditional on the entry that it replaces.
	Unkeyed bool
	// Filling also notes where the tag log stands.
	Filling bool
	MaxBody int

	Version uint64       // of Scopes; zero if an epoch is missing
	Key     string       // where the entry is; empty if that is not known
	Raw     []byte       // what Key holds
	Record  *wire.Record // nil if missing, invalidated or bad
	Bad     error        // why Raw is unreadable
	Err     error

	epochs []epoch // of Scopes, then of scopes that only the entry names
	logAt  logPosition
	// The next round trip reads the epochs of ask, then fetch unless it is empty.
	ask    []scope.ID
	fetch  string
	record wire.Record
}

func (n *Node) entryKey(r *Read, name string) string {
	if r.Unkeyed {
		return n.key(entryKey, name, 0)
	}
	return n.key(entryKey, name, r.Version)
}

// Look performs reads together. It takes one round trip if the epochs last seen
// still hold and the entries' own scopes are remembered, and at most three.
func (n *Node) Look(ctx context.Context, reads ...*Read) {
	for _, r := range reads {
		n.guess(r)
	}
	for first := true; ; first = false {
		keys := make([]string, 0, len(reads)*(len(reads[0].ask)+2))
		for _, r := range reads {
			if n.pending.covers(r.ask) {
				r.fail(ErrPending)
			}
			if keys = n.appendEpochKeys(keys, r.ask); r.fetch != "" {
				keys = append(keys, r.fetch)
			}
		}
		if len(keys) == 0 {
			return
		}
		withLog := first && reads[0].Filling
		if withLog {
			keys = append(keys, n.logKey())
		}
		values, err := n.Guard.Read(ctx, keys)
		again := false
		for _, r := range reads {
			switch {
			case len(r.ask) == 0 && r.fetch == "":
			case err != nil:
				r.fail(err)
			default:
				if withLog {
					r.logAt = parseLog(values[len(values)-1]).logPosition
				}
				values = n.absorb(r, values)
				again = again || len(r.ask) > 0 || r.fetch != ""
			}
		}
		if !again {
			return
		}
	}
}

func (r *Read) fail(err error) { r.Err, r.Record, r.ask, r.fetch = err, nil, nil, "" }

// guess plans the first round trip.
func (n *Node) guess(r *Read) {
	r.ask = r.Scopes
	hash := memo.Hash(r.Name)
	for _, table := range [...]memo.Table[[]scope.ID]{n.few, n.many} {
		if late := table.Get(hash); late != nil {
			r.ask = slices.Concat(r.Scopes, *late)
		}
	}
	r.epochs = make([]epoch, 0, len(r.ask))
	if !r.Unkeyed {
		for _, id := range r.Scopes {
			last := n.seen.Get(uint64(id))
			if last == nil {
				r.Version = 0
				return
			}
			r.Version += *last
		}
	}
	r.Key = n.entryKey(r, r.Name)
	r.fetch = r.Key
}

func (n *Node) rememberLate(name string, ids []scope.ID) {
	hash, table, other := memo.Hash(name), n.few, n.many
	if len(ids) > 16 {
		table, other = other, table
	}
	table.Put(hash, ids)
	other.Delete(hash)
}

// absorb takes r's share of values, plans its next round trip, and returns the rest.
func (n *Node) absorb(r *Read, values [][]byte) [][]byte {
	first, fetched := len(r.epochs) == 0, r.fetch != ""
	for i, id := range r.ask {
		r.epochs = append(r.epochs, parseEpoch(id, values[i]))
	}
	values = values[len(r.ask):]
	r.ask, r.fetch = nil, ""
	if fetched {
		r.Raw, values = values[0], values[1:]
	}
	if first {
		guessed := r.Version
		r.Version = version(r.epochs[:len(r.Scopes)])
		if !r.Unkeyed && (r.Version != guessed || !fetched) {
			n.redirect(r)
			return values
		}
	}
	if fetched && r.Raw != nil {
		if r.Bad = n.Codec.Decode(&r.record, r.Key, r.Raw, r.MaxBody); r.Bad == nil {
			r.Record = &r.record
		}
	}
	if r.Record != nil {
		n.checkStamps(r)
	}
	return values
}

// redirect follows epochs that were not the ones guessed.
func (n *Node) redirect(r *Read) {
	for _, e := range r.epochs[:len(r.Scopes)] {
		if last := n.seen.Get(uint64(e.id)); e.token != 0 && (last == nil || *last != e.token) {
			n.seen.Put(uint64(e.id), e.token)
		}
	}
	if r.Key, r.Raw = "", nil; r.Version != 0 {
		r.Key = n.entryKey(r, r.Name)
		r.fetch = r.Key
	}
}

// checkStamps drops a record that has been invalidated, or asks for the epochs
// that are needed to tell.
func (n *Node) checkStamps(r *Read) {
	for i, stamp := range r.Record.Stamps {
		if at := find(r.epochs, stamp.Scope, i); at < 0 {
			r.ask = append(r.ask, stamp.Scope)
		} else if r.epochs[at].token != stamp.Epoch {
			r.Record, r.ask = nil, nil
			return
		}
	}
	if len(r.ask) > 0 {
		var late []scope.ID
		for _, stamp := range r.Record.Stamps {
			if !slices.Contains(r.Scopes, stamp.Scope) {
				late = append(late, stamp.Scope)
			}
		}
		n.rememberLate(r.Name, late)
	}
}

// Copy is what an L1 knows of an entry that it holds.
type Copy struct {
	Key    string
	Stamps []wire.Stamp
	size   int
	sum    [4]byte
}

// CopyOf describes the entry raw, stored under key.
func CopyOf(key string, raw []byte, stamps []wire.Stamp) *Copy {
	return &Copy{key, stamps, len(raw), [4]byte(raw[len(raw)-4:])}
}

// Confirm reports, for each copy, whether the store still holds that very entry
// under unchanged epochs.
func (n *Node) Confirm(copies []*Copy) []bool {
	var keys []string
	var ids []scope.ID
	place := map[scope.ID]int{}
	for _, c := range copies {
		keys = append(keys, c.Key)
		for _, stamp := range c.Stamps {
			if _, listed := place[stamp.Scope]; !listed {
				place[stamp.Scope] = len(copies) + len(ids)
				ids = append(ids, stamp.Scope)
			}
		}
	}
	confirmed := make([]bool, len(copies))
	values, err := n.Guard.Read(context.Background(), n.appendEpochKeys(keys, ids))
	if err != nil {
		return confirmed
	}
	for i, c := range copies {
		raw := values[i]
		confirmed[i] = len(raw) == c.size && [4]byte(raw[len(raw)-4:]) == c.sum &&
			!slices.ContainsFunc(c.Stamps, func(s wire.Stamp) bool {
				return parseEpoch(s.Scope, values[place[s.Scope]]).token != s.Epoch
			})
	}
	return confirmed
}
