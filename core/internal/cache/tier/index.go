package tier

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/text"
	"github.com/routecache/routecache/core/internal/wire"
)

// An entry that varies is stored under the key of its variant. The query's own key then
// holds an index, with the names that pick a variant and a list of the variants so far, oldest
// first.

// The limits of an index.
const (
	MaxVaryNames = 32
	maxVariants  = 128
)

func variantID(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint64(sum[:])
}

// nextIndex returns old with the variant that w stores under name, at place. If that takes
// the room of the oldest variant, it also returns that one's place, which is to be emptied. It
// returns nil if the index would have too many names.
func nextIndex(old *wire.Record, name, place string, w *Write) (index *wire.Record, displaced string) {
	until, id := w.Entry.Dies(), variantID(name)
	index = &wire.Record{Kind: wire.Index, Stored: clock.Now(), Vary: text.Union(old.Vary, w.Record.Vary)}
	if len(index.Vary) > MaxVaryNames {
		return nil, ""
	}
	index.Variants = slices.DeleteFunc(slices.Clone(old.Variants), func(v wire.Variant) bool { return v.Until <= index.Stored || v.ID == id })
	if len(index.Variants) >= maxVariants {
		displaced, index.Variants = index.Variants[0].Place, index.Variants[1:]
	}
	for _, v := range index.Variants {
		until = max(until, v.Until)
	}
	index.Variants = append(index.Variants, wire.Variant{ID: id, Until: w.Entry.Dies(), Place: place})
	index.TTL = time.Duration(until - index.Stored)
	return index, displaced
}
