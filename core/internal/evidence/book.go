package evidence

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/secret"
	"github.com/routecache/routecache/core/internal/task"
)

const (
	maxBlames    = 4096    // that nodes share
	maxMakerSize = 4 << 10 // of the lines that are kept of one client
)

// Book is the evidence of one engine, in tables of fixed size. What it forgets is shown again.
type Book struct {
	records memo.Table[*Record]
	makers  memo.Table[remembered] // of recent entries, by Sum
	headers memo.Table[*header]
	lines   [1 << 14]atomic.Uint32 // hashes of recent lines of unknown headers
	blames  atomic.Pointer[[]byte] // the list that the nodes share
	opening sync.Mutex
}

// NewBook returns a book that has no evidence.
func NewBook() *Book {
	b := &Book{records: memo.New[*Record](1 << 13), makers: memo.New[remembered](1 << 10), headers: memo.New[*header](1 << 10)}
	b.blames.Store(new([]byte))
	return b
}

// Find returns the record of the route with this name, or nil.
func (b *Book) Find(route string) *Record { return b.records.Value(memo.Hash(route)) }

// Open is Find, but starts a record if there is none. It does not keep route.
func (b *Book) Open(route string) *Record {
	b.opening.Lock()
	defer b.opening.Unlock()
	if r := b.Find(route); r != nil {
		return r
	}
	r := &Record{book: b, name: memo.Stable(route), weighing: task.NewLock(), joined: map[kind]kind{}, inputs: map[Input]*standing{}}
	r.proof.Store(new(proof))
	r.checkEvery.Store(firstCheck)
	return *b.records.Put(memo.Hash(route), r)
}

// Remember returns the note for an entry's maker, and keeps its inputs for a while, so that a replay
// can be sent as that client. c must share no memory with a request.
func (b *Book) Remember(c *Client) Maker {
	if known := b.makers.Get(c.Sum); known != nil && known.Host == c.Host {
		return known.note
	}
	note := c.Maker(false)
	if c.size() <= maxMakerSize {
		b.makers.Put(c.Sum, remembered{*c, note})
	}
	return note
}

type remembered struct {
	Client
	note Maker
}

// Recall returns what Remember was given, or nil.
func (b *Book) Recall(m Maker) *Client {
	if len(m) >= makerHead {
		if known := b.makers.Get(m.number(1)); known != nil {
			return &known.Client
		}
	}
	return nil
}

// Hear takes in the list of blames that the nodes share. Each has eight bytes, and says that one
// route goes by one input.
func (b *Book) Hear(list []byte) {
	if !slices.Equal(list, *b.blames.Load()) {
		list = slices.Clone(list)
		b.blames.Store(&list)
	}
}

// AddBlames returns a copy of that list with more, and without the oldest if it is full.
func AddBlames(list, blames []byte) []byte {
	list = slices.Concat(list, blames)
	return list[max(len(list)-8*maxBlames, 0):]
}

// header is what has been seen of the values of an unknown header.
type header struct {
	isID atomic.Bool
	// fresh counts the new values since one repeated. Each repeat raises the number that it takes.
	fresh, needed atomic.Int32
}

// How many new values in a row make a header an id. One that looks like a token counts as three.
const (
	minFresh = 8
	maxFresh = 128
)

// IsID reports whether the values of an unknown header do not repeat. name is a hash of its name.
func (b *Book) IsID(name uint64) bool {
	h := b.headers.Value(name)
	return h != nil && h.isID.Load()
}

// StartAgainIf starts the count of a header that is on its way to being an id again, if a handler
// is seen to read it.
func (b *Book) StartAgainIf(name uint64, isRead func() bool) {
	if h := b.headers.Value(name); h != nil && h.fresh.Load() > 0 && !h.isID.Load() && isRead() {
		h.fresh.Store(0)
	}
}

// Observe notes a line of an unknown header that a client has sent. name is a hash of text, its
// name. A header that says who the client is never becomes an id.
func (b *Book) Observe(text, value string, name uint64) {
	whole := name + memo.Hash(value)
	slot, mark := &b.lines[whole%uint64(len(b.lines))], uint32(whole>>32)
	repeats, h := slot.Load() == mark, b.headers.Value(name)
	if !repeats {
		slot.Store(mark)
	}
	if h == nil {
		if repeats || secret.NamesClient(strings.ToLower(text)) {
			return
		}
		h = *b.headers.Put(name, new(header))
	}
	switch {
	case repeats && h.fresh.Load() > 0:
		h.isID.Store(false)
		h.fresh.Store(0)
		h.needed.Store(min(4*max(h.needed.Load(), minFresh), maxFresh))
	case !repeats && !h.isID.Load():
		weight := int32(1)
		if secret.Value(value) {
			weight = 3
		}
		h.isID.Store(h.fresh.Add(weight) >= max(h.needed.Load(), minFresh))
	}
}
