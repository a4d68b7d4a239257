package memorystore

import (
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

var keyPrefix = strings.Repeat("/segment", 6) + "?id="

// longKey is 60 bytes.
func longKey(i int) string { return keyPrefix + strconv.Itoa(10_000_000+i) }

var distinctKeys = 1_000_000

func TestHeapFollowsUsage(t *testing.T) {
	const budget, slack = 8 << 20, 128 << 10
	synctest.Test(t, func(t *testing.T) {
		before := liveHeap()
		s := New(MaxBytes(budget))
		check := func(after string) {
			heap, usage := liveHeap()-before, s.Usage()
			t.Logf("after %s: heap %d, usage %+v", after, heap, usage)
			if heap > usage.Bytes*5/4+slack || heap < usage.Bytes*3/4-slack || usage.Bytes > budget {
				t.Errorf("after %s, the heap and the usage disagree", after)
			}
		}
		for i := range distinctKeys {
			set(t, s, longKey(i), number(uint64(i)), time.Minute)
		}
		check("many small values")

		time.Sleep(time.Minute)
		for range 5000 {
			set(t, s, "one", number(0), time.Hour)
		}
		check("they expired")

		for i := range 500 {
			set(t, s, longKey(i), make([]byte, 33<<10), time.Hour)
		}
		check("large values")
	})
}

func TestOverheadOfAnEntry(t *testing.T) {
	// One entry under every key, so that the heap grows by keys and overhead alone.
	s, entry := New(MaxBytes(16<<20)), new(routecache.Entry)
	before := liveHeap()
	for i := range 100_000 {
		setEntry(t, s, longKey(i), entry)
	}
	overhead := (liveHeap()-before)/s.Usage().Entries - int64(len(longKey(0)))
	t.Logf("%d bytes an entry, usage %+v", overhead, s.Usage())
	if overhead > 150 || s.Usage().Evictions == 0 {
		t.Error("want at most 150 bytes an entry, in a full store")
	}
}
