package stats

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"github.com/routecache/routecache/core/internal/memo"
)

const (
	maxTallied  = 24
	maxNameSize = 64
	maxTextSize = 400
)

// Tally counts by name in bounded memory. When it is full, the rarest name gives way, and its
// count passes to [memo.Other].
type Tally struct {
	mu     sync.Mutex
	counts map[string]uint64
}

// Add counts name once. It keeps a copy, and allocates only for a new name.
func (t *Tally) Add(name string) { t.AddTimes(name, 1) }

// AddTimes counts name n times.
func (t *Tally) AddTimes(name string, n uint64) {
	t.AddConstant(unique.Make(strings.ToValidUTF8(name[:min(len(name), maxTextSize)], "?")).Value(), n)
}

// AddConstant is AddTimes for a name that needs no copy, which would take most of the time.
func (t *Tally) AddConstant(name string, n uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]uint64{}
	}
	if t.counts[name] += n; len(t.counts) > maxTallied {
		rarest, least := name, uint64(math.MaxUint64)
		for other, n := range t.counts {
			if n < least && other != name && other != memo.Other {
				rarest, least = other, n
			}
		}
		t.counts[memo.Other] += least
		delete(t.counts, rarest)
	}
}

// Read returns the counts, or nil if there are none.
func (t *Tally) Read() map[string]uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.counts)
}

// Sampler picks the events that are worth naming: the first thousand, and then one in 32.
type Sampler struct{ seen atomic.Uint32 }

// Weight returns how many events this one stands for, or zero if it is to be passed over.
func (s *Sampler) Weight() uint64 {
	const first, oneIn = 1000, 32
	if s.seen.Load() < first {
		s.seen.Add(1)
		return 1
	}
	if rand.Uint32()%oneIn == 0 {
		return oneIn
	}
	return 0
}

// Total adds up counts.
func Total(counts map[string]uint64) (total uint64) {
	for _, n := range counts {
		total += n
	}
	return total
}

// NameOnly cuts the name of a header, parameter or cookie where it starts to look like a value, as
// in "cart_5f2a9c1e", and puts a star there. It allocates only then.
func NameOnly(name string) string {
	word, digits := 0, 0
	for i := range len(name) {
		switch c := name[i]; {
		case c == '-' || c == '_' || c == '.' || c == '[' || c == ']' || c == '$':
			word, digits = i+1, 0
		case '0' <= c && c <= '9':
			digits++
		case c|0x20 < 'a' || c|0x20 > 'z':
			return name[:word] + "*"
		}
		if size := i + 1 - word; digits > 2 || digits > 0 && size >= 12 || size > 24 || i >= maxNameSize {
			return name[:word] + "*"
		}
	}
	return name
}

// Bounds are the inclusive upper limits of a histogram's buckets. One more bucket takes the rest.
var Bounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second,
}

// Histogram counts durations. It is safe for concurrent use.
type Histogram struct {
	Counts [len(Bounds) + 1]atomic.Uint64
	Sum    atomic.Int64
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	i, _ := slices.BinarySearch(Bounds[:], d)
	h.Counts[i].Add(1)
	h.Sum.Add(int64(d))
}
