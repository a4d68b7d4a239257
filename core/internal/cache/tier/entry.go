package tier

import (
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/text"
	"github.com/routecache/routecache/core/internal/wire"
)

// Entry is a [wire.Record] in the form that it is served from: small, and ready to send
// without allocating. Its times are on the engine's clock. Callers must not change it.
type Entry struct {
	*Head
	*Extras
	Body    []byte
	ETag    [1]string
	Length  [1]string // the Content-Length field, kept apart so that heads can be shared
	Maker   string
	Stored  int64
	Expires int64
	Cost    time.Duration
	size    int

	// Decoded may hold a value's body in the form that it is copied from. Size leaves it out.
	Decoded atomic.Pointer[any]

	scopes  []scope.ID
	checked atomic.Uint64 // a ledger position at which the entry was valid
}

// Head is what the entries of one origin tend to have in common, and then share.
type Head struct {
	Origin                    *Origin
	Kind                      wire.Kind
	MadeETag, RefusesMaxStale bool
	Status                    int
	Header                    []wire.Field
	Vary                      []string

	StaleWhileRevalidate, StaleIfError, Keep time.Duration
}

// Extras is what most entries do without.
type Extras struct {
	InitialAge time.Duration
	Changed    int64
	Changes    uint64
	PastTTLs   []time.Duration
	Tags       []string
	Note       string
	Gzip       []byte
	GzipETag   [1]string
	variants   []wire.Variant

	common bool // other entries have these too

	// These concern only a copy in an L1.
	original   *cluster.Copy // nil if the shared store does not hold it
	vouchedAt  atomic.Int64
	confirming atomic.Bool
	invalid    atomic.Bool // the store has been seen not to stand by it
}

var noExtras = Extras{common: true}

// Origin is a route, or the loaders of values: a source of similar entries.
type Origin struct {
	Route *stats.Route
	// Plain counts its first responses in which nothing looks good for one use only.
	Plain    atomic.Int32
	lastTags atomic.Pointer[Extras]
	lastHead atomic.Pointer[Head]
}

// Size is the memory that the entry holds, in bytes.
func (en *Entry) Size() int { return en.size + 8*cap(en.scopes) }

// Dies is when the entry is of no more use, even stale.
func (en *Entry) Dies() int64 { return en.Expires + int64(en.Keep) }

// Age is the entry's age at time t.
func (en *Entry) Age(t int64) time.Duration {
	return en.InitialAge + time.Duration(max(t-en.Stored, 0))
}

// NewEntry takes over r's slices.
func (o *Origin) NewEntry(r *wire.Record) *Entry {
	en := &Entry{Extras: &noExtras, Body: r.Body, ETag: [1]string{r.ETag}, Stored: r.Stored, Expires: r.Stored + int64(r.TTL), Cost: r.Cost}
	en.Maker, en.size = r.Maker, int(unsafe.Sizeof(*en))+8+cap(r.Body)+len(r.ETag)+len(r.Maker)+text.Size(r.Vary)
	var stack [8]wire.Field
	header := stack[:0]
	for _, f := range r.Header {
		// A shared head is charged too, since this entry may outlive the others.
		en.size += len(f.Name) + text.Size(f.Values)
		if f.Name == "Content-Length" && len(f.Values) == 1 && f.Values[0] != "" && !f.Add {
			en.Length[0] = f.Values[0]
		} else {
			header = append(header, f)
		}
	}
	if en.Head = o.lastHead.Load(); !en.describes(r, header) {
		en.Head = &Head{
			Origin: o, Kind: r.Kind, MadeETag: r.MadeETag, Status: r.Status, Header: cloneFields(header), Vary: r.Vary,
			StaleWhileRevalidate: r.StaleWhileRevalidate, StaleIfError: r.StaleIfError, Keep: r.Keep, RefusesMaxStale: r.RefusesMaxStale,
		}
		en.size += int(unsafe.Sizeof(Head{})) + len(header)*int(unsafe.Sizeof(wire.Field{}))
		if r.Kind <= wire.Value {
			o.lastHead.Store(en.Head)
		}
	}
	switch common, last := r.Age == 0 && r.Changed == 0 && len(r.Note)+len(r.Gzip)+len(r.Variants) == 0, o.lastTags.Load(); {
	case common && len(r.Tags) == 0:
	case common && last != nil && slices.Equal(last.Tags, r.Tags):
		en.Extras = last
		en.size += text.Size(r.Tags)
	default:
		en.Extras = &Extras{
			InitialAge: r.Age, Changed: r.Changed, Changes: r.Changes, PastTTLs: r.PastTTLs,
			Tags: r.Tags, Note: r.Note, Gzip: r.Gzip, variants: r.Variants, common: common,
		}
		if common {
			o.lastTags.Store(en.Extras)
		}
		if len(r.Gzip) > 0 && r.ETag != "" {
			en.GzipETag[0] = strings.TrimSuffix(r.ETag, `"`) + `-gzip"`
		}
		en.size += int(unsafe.Sizeof(Extras{})) + 8*len(r.PastTTLs) + text.Size(r.Tags) + len(r.Note) + cap(r.Gzip)
		for _, v := range r.Variants[:cap(r.Variants)] {
			en.size += int(unsafe.Sizeof(v)) + len(v.Place)
		}
	}
	return en
}

// cloneFields packs the fields into three allocations.
func cloneFields(fields []wire.Field) []wire.Field {
	size, lines := 0, 0
	for _, f := range fields {
		size, lines = size+len(f.Name), lines+len(f.Values)
		for _, value := range f.Values {
			size += len(value)
		}
	}
	list, own, values := make([]wire.Field, len(fields)), text.Arena(size), make([]string, 0, lines)
	for i, f := range fields {
		list[i] = wire.Field{Name: own(f.Name), Add: f.Add}
		for _, value := range f.Values {
			values = append(values, own(value))
		}
		if f.Values != nil {
			list[i].Values = slices.Clip(values[len(values)-len(f.Values):])
		}
	}
	return list
}

func (h *Head) describes(r *wire.Record, header []wire.Field) bool {
	return h != nil && h.Kind == r.Kind && h.MadeETag == r.MadeETag && h.RefusesMaxStale == r.RefusesMaxStale && h.Status == r.Status && h.Keep == r.Keep &&
		h.StaleWhileRevalidate == r.StaleWhileRevalidate && h.StaleIfError == r.StaleIfError && slices.Equal(h.Vary, r.Vary) &&
		slices.EqualFunc(h.Header, header, func(a, b wire.Field) bool {
			return a.Name == b.Name && a.Add == b.Add && (a.Values == nil) == (b.Values == nil) && slices.Equal(a.Values, b.Values)
		})
}
