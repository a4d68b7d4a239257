package stats

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/scope"
)

// Author says what made an invalidation. Each line has a source's tag, a tab, and the statement
// that wrote there. A line without a tag names the request or the call.
type Author string

type authorKey struct{}

// WithAuthor returns a context whose invalidations of tag, or if that is empty of anything, are put
// down to text, as far as its first line goes.
func WithAuthor(ctx context.Context, tag, text string) context.Context {
	const maxSize = 4 << 10
	before, _ := ctx.Value(authorKey{}).(Author)
	if len(before) > maxSize {
		return ctx
	}
	return context.WithValue(ctx, authorKey{}, Author("\n"+tag+"\t"+text[:min(len(text), maxTextSize)])+before)
}

// ChangeLog is the text for the invalidations that come from a database's change log.
const ChangeLog = "(another program)"

// Of returns the text for a tag, or else the first.
func (a Author) Of(tag string) string {
	_, text, ok := strings.Cut(string(a), "\n"+tag+"\t")
	if !ok {
		_, text, _ = strings.Cut(string(a), "\t")
	}
	text, _, _ = strings.Cut(text, "\n")
	return text
}

// Drops remembers, for the scopes that were invalidated lately on any node, when and by what. No
// promise rests on it.
type Drops struct {
	position atomic.Uint32
	once     sync.Once
	last     memo.Numbers // by scope: a position, and below it the key of an author and the bit logged
	authors  memo.Table[Author]
}

const logged = 1 << 31

func (d *Drops) tables() *Drops {
	d.once.Do(func() { d.last, d.authors = memo.NewNumbers(1<<15), memo.New[Author](1<<10) })
	return d
}

// Position is a number that each invalidation raises. It wraps around.
func (d *Drops) Position() uint32 { return d.position.Load() }

// Record notes an invalidation that this node is about to make.
func (d *Drops) Record(ctx context.Context, ids []scope.ID) {
	author, _ := ctx.Value(authorKey{}).(Author)
	d.Hear(ids, author)
}

// Hear records an invalidation.
func (d *Drops) Hear(ids []scope.ID, author Author) {
	key, position := uint32(memo.Hash(string(author)))&^logged, d.position.Add(1)
	if d.tables().authors.Get(uint64(key)) == nil {
		d.authors.Put(uint64(key), author)
	}
	for _, id := range ids {
		low := key
		if strings.HasPrefix(string(author), "\n\t"+ChangeLog) { // the log shows the app's own writes once more
			if last := uint32(d.last.Get(uint64(id))); last != 0 && last&logged == 0 {
				low = last
			}
			low |= logged
		}
		d.last.Put(uint64(id), uint64(position)<<32|uint64(low))
	}
}

// Last returns the position of a scope's last invalidation, or zero, and what made it.
func (d *Drops) Last(id scope.ID) (position uint32, author Author) {
	last := d.tables().last.Get(uint64(id))
	return uint32(last >> 32), d.authors.Value(uint64(uint32(last) &^ logged))
}
