package routecache

import (
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// Entry is a decoded response or value, as a [LocalStore] keeps it. Only the engine
// makes and reads one.
type Entry struct {
	head    *head
	more    *extras
	body    []byte
	etag    [1]string
	length  [1]string // the handler's Content-Length, kept apart so that heads can be shared
	stored  int64
	expires int64
	cost    time.Duration
	size    int

	// These are set when the entry goes into a local store.
	scopes  []scope.ID
	checked atomic.Uint64 // a ledger position at which the entry was valid
}

// head is what the entries of one route tend to have in common, and then share.
type head struct {
	route          *route
	kind           wire.Kind
	madeETag       bool
	status         int
	mediaType      string
	header         []HeaderEdit
	vary           []string
	swr, sie, keep time.Duration
}

// extras is what most entries in memory do without.
type extras struct {
	age      time.Duration
	changed  int64
	changes  uint64
	pastTTLs []time.Duration
	tags     []string
	note     string
	gzip     []byte
	gzipETag [1]string
	variants []wire.Variant

	// These concern only an entry in an L1.
	copy       *cluster.Copy // nil if the shared store does not hold it
	trusted    atomic.Int64  // until when it may be served
	confirming atomic.Bool
}

var noExtras extras

// Size is the memory that the entry holds, in bytes.
func (en *Entry) Size() int { return en.size + 8*cap(en.scopes) }

// newEntry takes over r's slices. The times in r must be on the clock of now.
func newEntry(r *wire.Record, rt *route) *Entry {
	en := entryWithETag(r.ETag)
	en.more, en.body, en.stored, en.expires, en.cost = &noExtras, r.Body, r.Stored, r.Stored+int64(r.TTL), r.Cost
	en.size = int(unsafe.Sizeof(*en)) + 8 + cap(r.Body) + len(r.ETag) + textSize(r.Vary)
	for _, f := range r.Header {
		// Charged even when shared, since the entry may outlive the others.
		en.size += len(f.Name) + textSize(f.Values)
	}
	var stack [8]wire.Field
	header := stack[:0]
	for _, f := range r.Header {
		if f.Name == "Content-Length" && len(f.Values) == 1 && f.Values[0] != "" && !f.Add {
			en.length[0] = f.Values[0]
		} else {
			header = append(header, f)
		}
	}
	if en.head = rt.lastHead.Load(); !en.head.describes(r, header) {
		en.head = newHead(r, header, rt)
		en.size += int(unsafe.Sizeof(head{})) + len(header)*int(unsafe.Sizeof(HeaderEdit{}))
		if r.Kind <= wire.Value {
			rt.lastHead.Store(en.head)
		}
	}
	if rt.engine.isL1() || r.Age != 0 || r.Changed != 0 || len(r.Tags)+len(r.Note)+len(r.Gzip)+len(r.Variants) > 0 {
		en.more = &extras{
			age: r.Age, changed: r.Changed, changes: r.Changes, pastTTLs: r.PastTTLs,
			tags: r.Tags, note: r.Note, gzip: r.Gzip, variants: r.Variants,
		}
		if len(r.Gzip) > 0 && r.ETag != "" {
			en.more.gzipETag[0] = strings.TrimSuffix(r.ETag, `"`) + `-gzip"`
		}
		en.size += int(unsafe.Sizeof(extras{})) + 8*len(r.PastTTLs) + textSize(r.Tags) + len(r.Note) + cap(r.Gzip) + 16*cap(r.Variants)
	}
	return en
}

// entryWithETag keeps a tag of the usual length in the entry's own memory, which saves a
// hit a cache miss.
func entryWithETag(etag string) *Entry {
	if etag == "" || len(etag) > madeETagSize {
		return &Entry{etag: [1]string{etag}}
	}
	block := new(struct {
		Entry
		text [madeETagSize]byte
	})
	block.etag[0] = asString(append(block.text[:0], etag...))
	return &block.Entry
}

// wholeLines returns room for text that every core reads. In a smaller allocation it
// would share a cache line with some buffer that a core writes for each request.
func wholeLines(size int) []byte { return make([]byte, 0, (size+63)&^63) }

func textSize(list []string) (size int) {
	for _, s := range list {
		size += len(s) + int(unsafe.Sizeof(s))
	}
	return size
}

func newHead(r *wire.Record, header []wire.Field, rt *route) *head {
	return &head{
		route: rt, kind: r.Kind, madeETag: r.MadeETag, status: r.Status, header: edits(header), vary: r.Vary,
		mediaType: strings.Clone(mediaTypeOf(header)),
		swr:       r.StaleWhileRevalidate, sie: r.StaleIfError, keep: r.Keep,
	}
}

func edits(fields []wire.Field) []HeaderEdit {
	size, lines := 0, 0
	for _, f := range fields {
		size, lines = size+len(f.Name), lines+len(f.Values)
		for _, value := range f.Values {
			size += len(value)
		}
	}
	list, text, values := make([]HeaderEdit, len(fields)), wholeLines(size), make([]string, 0, lines)
	own := func(s string) string {
		text = append(text, s...)
		return asString(text[len(text)-len(s):])
	}
	for i, f := range fields {
		list[i] = HeaderEdit{Name: own(f.Name), Add: f.Add}
		for _, value := range f.Values {
			values = append(values, own(value))
		}
		if f.Values != nil {
			list[i].Values = slices.Clip(values[len(values)-len(f.Values):])
		}
	}
	return list
}

func (h *head) describes(r *wire.Record, header []wire.Field) bool {
	return h != nil && h.kind == r.Kind && h.madeETag == r.MadeETag && h.status == r.Status &&
		h.swr == r.StaleWhileRevalidate && h.sie == r.StaleIfError && h.keep == r.Keep && slices.Equal(h.vary, r.Vary) &&
		slices.EqualFunc(h.header, header, func(e HeaderEdit, f wire.Field) bool {
			return e.Name == f.Name && e.Add == f.Add && (e.Values == nil) == (f.Values == nil) && slices.Equal(e.Values, f.Values)
		})
}

// shift moves r's times by offset, between this process's clock and the wall clock.
func shift(r wire.Record, offset int64) *wire.Record {
	if r.Stored += offset; r.Changed != 0 {
		r.Changed += offset
	}
	r.Variants = slices.Clone(r.Variants)
	for i := range r.Variants {
		r.Variants[i].Until += offset
	}
	return &r
}

// dies is when the entry is of no more use, even stale.
func (en *Entry) dies() int64 { return en.expires + int64(en.head.keep) }

func (en *Entry) age(t int64) time.Duration { return en.more.age + time.Duration(max(t-en.stored, 0)) }

// appendHeader appends what the handler did to the header, apart from the ETag.
func (en *Entry) appendHeader(header []HeaderEdit) []HeaderEdit {
	if header = append(header, en.head.header...); en.length[0] != "" {
		header = append(header, HeaderEdit{Name: "Content-Length", Values: en.length[:]})
	}
	return header
}

// field returns the first line of one of the handler's headers.
func (en *Entry) field(name string) string {
	for i := range en.head.header {
		if e := &en.head.header[i]; len(e.Values) > 0 && strings.EqualFold(e.Name, name) {
			return e.Values[0]
		}
	}
	return ""
}
