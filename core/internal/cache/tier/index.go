package tier

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/text"
	"github.com/routecache/routecache/core/internal/wire"
)

// An entry that varies is stored under the key of its variant. The query's own key then
// holds an index, with the names that pick a variant and a list of the variants so far.

// The limits of an index.
const (
	MaxVaryNames = 32
	maxVariants  = 128
)

// nextIndex returns old with the variant that w stores under name, or nil if there is no room.
func nextIndex(old *wire.Record, name string, w *Write) *wire.Record {
	sum, until := sha256.Sum256([]byte(name)), w.Entry.Dies()
	added := wire.Variant{ID: binary.BigEndian.Uint64(sum[:]), Until: until}
	index := &wire.Record{Kind: wire.Index, Stored: clock.Now(), Vary: text.Union(old.Vary, w.Record.Vary)}
	for _, v := range old.Variants {
		if v.Until > index.Stored && v.ID != added.ID {
			index.Variants, until = append(index.Variants, v), max(until, v.Until)
		}
	}
	if len(index.Variants) >= maxVariants || len(index.Vary) > MaxVaryNames {
		return nil
	}
	index.Variants, index.TTL = append(index.Variants, added), time.Duration(until-index.Stored)
	return index
}
