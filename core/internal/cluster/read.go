package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// Read is the look-up of one entry, with the epochs that decide whether it counts.
type Read struct {
	Name   string
	Scopes []scope.ID
	// Likely is a further scope whose epoch is read, or zero.
	Likely scope.ID
	// Unkeyed leaves the epochs out of the entry's key; only its stamps are
	// checked. Values are kept so, which makes any look-up one round trip and
	// lets a write be conditional on the entry that it replaces.
	Unkeyed bool
	// Filling also reads what a fill needs: the clock and the entry's pointer.
	Filling bool
	MaxBody int

	Version uint64       // of Scopes; zero if an epoch is missing
	Key     string       // where the entry is; empty if that is not known
	Raw     []byte       // what Key holds
	Record  *wire.Record // nil if missing, invalidated or bad
	Bad     error        // why Raw is unreadable
	Err     error

	node   *Node
	epochs []epoch // of Scopes, then of scopes that only the entry names
	// The next round trip reads the epochs of ask, then fetch unless it is empty.
	ask       []scope.ID
	fetch     string
	record    wire.Record
	droppedBy scope.ID // whose invalidation has voided the record

	// The rest is learnt on the way to storing an entry. First, where the journal stood before the run.
	clock    epoch
	advanced bool   // the fill advanced the clock just before it read it
	tick     uint64 // later invalidations have at least this one; zero until Begin
	timeline uint64 // in which the clock was read

	pointer []byte
	lease   *Lease // that it was read under
	// The epochs that the entry records, which its write makes last for life.
	stamped []epoch
	life    time.Duration
}

// entryVersion is the version in the key of r's entry.
func (r *Read) entryVersion() uint64 {
	if r.Unkeyed {
		return 0
	}
	return r.Version
}

func (n *Node) entryKey(r *Read, name string) string { return n.key(entryKey, name, r.entryVersion()) }

// Look performs reads together. It takes one round trip if the epochs last seen
// still hold and the entries' own scopes are remembered, and at most three.
func (n *Node) Look(ctx context.Context, reads ...*Read) {
	for _, r := range reads {
		n.guess(r)
	}
	n.finish(ctx, reads...)
}

// finish makes the round trips that reads have planned.
func (n *Node) finish(ctx context.Context, reads ...*Read) {
	read := n.Guard.Read
	if len(reads) > 1 && reads[0].Unkeyed {
		read = n.Guard.ReadBulk
	}
	for slices.ContainsFunc(reads, (*Read).unfinished) {
		keys := make([]string, 0, len(reads)*(len(reads[0].ask)+2))
		for _, r := range reads {
			if n.pending.covers(r.ask) {
				r.fail(ErrPending)
			}
			keys = n.appendKeys(keys, r)
		}
		values, err := read(ctx, keys...)
		for _, r := range reads {
			switch {
			case !r.unfinished():
			case err != nil:
				r.fail(err)
			default:
				values = n.absorb(r, values)
			}
		}
	}
}

func (r *Read) unfinished() bool { return len(r.ask) > 0 || r.fetch != "" }

// appendKeys adds the keys of r's next round trip.
func (n *Node) appendKeys(keys []string, r *Read) []string {
	if keys = n.appendEpochKeys(keys, r.ask); r.fetch != "" {
		keys = append(keys, r.fetch)
	}
	if r.Filling && len(r.epochs) == 0 && r.unfinished() {
		keys = append(keys, n.clockKey, n.pointerKey(r, r.Name))
	}
	return keys
}

func (r *Read) fail(err error) { r.Err, r.Record, r.ask, r.fetch = err, nil, nil, "" }

// guess plans the first round trip.
func (n *Node) guess(r *Read) {
	r.node, r.ask = n, r.Scopes
	if late := n.late.get(r.Name); r.Likely != 0 && !slices.Contains(late, r.Likely) {
		r.ask = slices.Concat(r.Scopes, []scope.ID{r.Likely}, late)
	} else if late != nil {
		r.ask = slices.Concat(r.Scopes, late)
	}
	r.epochs = make([]epoch, 0, len(r.ask))
	if !r.Unkeyed {
		if r.Version = n.lastVersion(r.Scopes); r.Version == 0 {
			return
		}
	}
	r.Key = n.entryKey(r, r.Name)
	r.fetch = r.Key
}

// lastVersion is the version of the epochs last seen, or zero if one is not remembered.
func (n *Node) lastVersion(scopes []scope.ID) (sum uint64) {
	for _, id := range scopes {
		last := n.seen.Get(uint64(id))
		if last == 0 {
			return 0
		}
		sum += last
	}
	return sum
}

// absorb takes r's share of values, plans its next round trip, and returns the rest.
func (n *Node) absorb(r *Read, values [][]byte) [][]byte {
	first, fetched := len(r.epochs) == 0, r.fetch != ""
	for i, id := range r.ask {
		r.epochs = append(r.epochs, n.parseEpoch(epoch{id: id}, values[i]))
	}
	values = values[len(r.ask):]
	r.ask, r.fetch = nil, ""
	if fetched {
		r.Raw, values = values[0], values[1:]
	}
	if first && r.Filling {
		r.clock, r.timeline = n.parseEpoch(epoch{key: n.clockKey}, values[0]), n.timeline()
		r.pointer, values = values[1], values[2:]
	}
	if first {
		guessed := r.Version
		r.Version = version(r.epochs[:len(r.Scopes)])
		if !r.Unkeyed && (r.Version != guessed || !fetched) {
			n.locate(r)
			r.Raw, r.fetch = nil, r.Key
			return values
		}
	}
	if fetched && r.Raw != nil && string(r.Raw) != guard.Tombstone {
		if r.Bad = n.Codec.Decode(&r.record, r.Key, r.Raw, r.MaxBody); r.Bad == nil {
			r.Record = shift(&r.record, -clock.WallOffset())
		}
	}
	if r.Record != nil {
		n.checkStamps(r)
	}
	return values
}

// checkStamps drops a record that has been invalidated, or asks for the epochs
// that are needed to tell.
func (n *Node) checkStamps(r *Read) {
	for i, stamp := range r.Record.Stamps {
		if at := find(r.epochs, stamp.Scope, i); at < 0 {
			r.ask = append(r.ask, stamp.Scope)
		} else if r.epochs[at].token != stamp.Epoch {
			r.Record, r.ask, r.droppedBy = nil, nil, stamp.Scope
			return
		}
	}
	if len(r.ask) > 0 {
		n.late.remember(r.Name, slices.DeleteFunc(ScopesOf(r.Record.Stamps), func(id scope.ID) bool { return slices.Contains(r.Scopes, id) }))
	}
}

// ScopesOf returns the scopes of stamps.
func ScopesOf(stamps []wire.Stamp) []scope.ID {
	return lists.Map(stamps, func(s wire.Stamp) scope.ID { return s.Scope })
}

// LikelyEpoch returns that of the Likely scope. It is zero if there is none.
func (r *Read) LikelyEpoch() wire.Stamp {
	if at := find(r.epochs, r.Likely, len(r.Scopes)); at >= 0 && r.epochs[at].token != 0 {
		return wire.Stamp{Scope: r.Likely, Epoch: r.epochs[at].token}
	}
	return wire.Stamp{}
}

// Predecessor reports whether r has found a void entry, or a pointer to one of another version.
func (r *Read) Predecessor() (outdated bool, by scope.ID) {
	pointed := parsePointer(r.pointer).version()
	return r.droppedBy != 0 || pointed != 0 && pointed != r.Version, r.droppedBy
}

// Agrees reports whether stamps has the epochs that r found for its own scopes.
func (r *Read) Agrees(stamps []wire.Stamp) bool {
	return !slices.ContainsFunc(r.epochs[:len(r.Scopes)], func(e epoch) bool {
		return !slices.Contains(stamps, wire.Stamp{Scope: e.id, Epoch: e.token})
	})
}
