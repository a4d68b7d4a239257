package memorystore

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	routecache "github.com/routecache/routecache/core"
)

func get(t testing.TB, s *Store, key string) []byte {
	values, err := s.Get(t.Context(), []string{key})
	if err != nil {
		t.Error(err)
		return nil
	}
	return values[0]
}

func set(t testing.TB, s *Store, key string, value []byte, ttl time.Duration) {
	if err := s.Set(t.Context(), []routecache.Item{{Key: key, Value: value, TTL: ttl}}); err != nil {
		t.Errorf("Set %q: %v", key, err)
	}
}

func setEntry(t testing.TB, s *Store, key string, entry *routecache.Entry) {
	if err := s.SetEntry(key, entry, time.Hour); err != nil {
		t.Errorf("SetEntry %q: %v", key, err)
	}
}

// fill writes count keys that start with prefix, with values of size bytes.
func fill(t testing.TB, s *Store, prefix string, count, size int, ttl time.Duration) {
	value := make([]byte, size)
	for i := range count {
		set(t, s, prefix+strconv.Itoa(i), value, ttl)
	}
}

// held reads the keys that fill wrote, and counts those still there.
func held(t testing.TB, s *Store, prefix string, count int) (found int) {
	for i := range count {
		if get(t, s, prefix+strconv.Itoa(i)) != nil {
			found++
		}
	}
	return found
}

func TestDefaultBudget(t *testing.T) {
	s := New()
	if usage := s.Usage(); usage.MaxBytes != 64<<20 || usage.Entries != 0 || usage.Bytes < int64(s.State().Size()) {
		t.Errorf("usage of a new store: %+v, with a state of %d bytes", usage, s.State().Size())
	}
}

func TestSenselessOptionsPanic(t *testing.T) {
	for i, opt := range []Option{MaxBytes(0), MaxBytes(-1), MaxBytes(64), MaxBytes(minMaxBytes - 1), nil} {
		t.Run(strconv.Itoa(i), func(t *testing.T) {
			defer func() {
				if message := fmt.Sprint(recover()); !strings.HasPrefix(message, "memorystore: ") {
					t.Errorf("panic = %s", message)
				}
			}()
			New(opt)
		})
	}
}

func TestEntries(t *testing.T) {
	s := New()
	empty := s.Usage()
	for size := range 300 {
		buffer := bytes.Repeat([]byte{0xff}, size)
		key := string(buffer)
		first, second := new(routecache.Entry), new(routecache.Entry)

		setEntry(t, s, unsafe.String(unsafe.SliceData(buffer), size), first)
		clear(buffer)
		if s.GetEntry(key) != first {
			t.Fatalf("a key of %d bytes was not copied", size)
		}
		if grown := s.Usage().Bytes - empty.Bytes; grown < int64(size+first.Size()) {
			t.Fatalf("a key of %d bytes and an entry of %d were charged %d", size, first.Size(), grown)
		}
		setEntry(t, s, key, second)
		if s.GetEntry(key) != second {
			t.Fatal("the entry was not replaced")
		}
		s.DeleteEntry(key)
		s.DeleteEntry(key)
		if s.GetEntry(key) != nil || s.Usage() != empty {
			t.Fatalf("after deleting: entry %v, usage %+v", s.GetEntry(key), s.Usage())
		}
	}
	if s.SetEntry("k", nil, time.Hour) == nil {
		t.Error("a nil entry was accepted")
	}
}

func TestEntryKeysAreApartFromValueKeys(t *testing.T) {
	s, entry := New(), new(routecache.Entry)
	setEntry(t, s, "k", entry)
	if get(t, s, "k") != nil {
		t.Error("Get saw an entry")
	}
	set(t, s, "k", []byte("v"), time.Hour)
	if s.GetEntry("k") != entry {
		t.Error("Set replaced an entry")
	}
	s.DeleteEntry("k")
	if string(get(t, s, "k")) != "v" {
		t.Error("DeleteEntry dropped a value")
	}
}

func TestGetEntryAllocatesNothing(t *testing.T) {
	s := New()
	setEntry(t, s, "here", new(routecache.Entry))
	if n := testing.AllocsPerRun(100, func() { s.GetEntry("here"); s.GetEntry("absent") }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestATenthOfTheBudgetFitsAndNoMore(t *testing.T) {
	for _, budget := range []int{minMaxBytes, 5000, 1 << 20, 64 << 20} {
		s := New(MaxBytes(int64(budget)))
		fill(t, s, "small", 2000, budget/1000, time.Hour)
		for i := range 30 {
			key := strconv.Itoa(10 + i)
			set(t, s, key, make([]byte, budget/10-len(key)), time.Hour)
			if get(t, s, key) == nil {
				t.Fatalf("budget %d: a tenth was not stored", budget)
			}
		}

		over := routecache.Item{Key: "39", Value: make([]byte, budget/10-1), TTL: time.Hour}
		swapped, err := s.CompareAndSwap(t.Context(), get(t, s, "39"), over)
		if swapped || !errors.Is(err, routecache.ErrTooLarge) || get(t, s, "39") == nil {
			t.Errorf("budget %d: CompareAndSwap = %v, %v; want ErrTooLarge and the old value kept", budget, swapped, err)
		}
		err = s.Set(t.Context(), []routecache.Item{over, {Key: "next", Value: []byte("v"), TTL: time.Hour}})
		if !errors.Is(err, routecache.ErrTooLarge) || get(t, s, "39") != nil || get(t, s, "next") == nil {
			t.Errorf("budget %d: Set = %v; want ErrTooLarge, the key empty and the next item written", budget, err)
		}
		audit(t, s)
	}
}

func TestEntryTooLarge(t *testing.T) {
	s, entry := New(MaxBytes(100_000)), new(routecache.Entry)
	key := strings.Repeat("k", 10_000-entry.Size())
	setEntry(t, s, key, entry)
	if err := s.SetEntry(key+"k", entry, time.Hour); !errors.Is(err, routecache.ErrTooLarge) || s.GetEntry(key+"k") != nil {
		t.Errorf("SetEntry = %v", err)
	}
}

func TestShortSliceDoesNotKeepItsBuffer(t *testing.T) {
	s := New(MaxBytes(1 << 20))
	set(t, s, "k", make([]byte, 10, 2<<20), time.Hour)
	if value := get(t, s, "k"); len(value) != 10 || cap(value) > 64 {
		t.Errorf("len %d, cap %d", len(value), cap(value))
	}
}

func TestLifetime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New()
		time.Sleep(time.Hour)
		set(t, s, "brief", []byte("v"), time.Second)
		set(t, s, "endless", []byte("v"), math.MaxInt64)
		time.Sleep(time.Second - time.Nanosecond)
		if get(t, s, "brief") == nil {
			t.Error("expired early")
		}
		time.Sleep(time.Nanosecond)
		if get(t, s, "brief") != nil || get(t, s, "endless") == nil {
			t.Errorf("brief = %q, endless = %q", get(t, s, "brief"), get(t, s, "endless"))
		}
		item := routecache.Item{Key: "brief", Value: []byte("w"), TTL: time.Second}
		if swapped, _ := s.CompareAndSwap(t.Context(), []byte("v"), item); swapped {
			t.Error("swapped against an expired value")
		}
		if swapped, _ := s.CompareAndSwap(t.Context(), nil, item); !swapped {
			t.Error("an expired key does not count as absent")
		}
	})
}

func TestWritesToOneKeyReclaimEveryShard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New()
		fill(t, s, "live", 1, 10, time.Hour)
		before := s.Usage()
		fill(t, s, "brief", 10_000, 10, time.Second)
		time.Sleep(time.Second)
		for range 1000 {
			fill(t, s, "live", 1, 10, time.Hour)
		}
		if s.Usage() != before {
			t.Errorf("usage %+v, want %+v", s.Usage(), before)
		}
	})
}

func TestExpiredGoBeforeLive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New(MaxBytes(8 << 20))
		fill(t, s, "live", 3000, 1000, time.Hour)
		fill(t, s, "brief", 3500, 1000, time.Second)
		time.Sleep(time.Second)
		fill(t, s, "large", 5, 800_000, time.Hour)
		if live := held(t, s, "live", 3000); live != 3000 || s.Usage().Evictions != 0 {
			t.Errorf("%d of 3000 live keys left, usage %+v", live, s.Usage())
		}
	})
}

func TestScanSparesKeysInUse(t *testing.T) {
	s := New(MaxBytes(8 << 20))
	fill(t, s, "earlier", 20_000, 1000, time.Hour)
	for range 2 {
		for i := range 2000 {
			if key := "hot" + strconv.Itoa(i); get(t, s, key) == nil {
				set(t, s, key, make([]byte, 1000), time.Hour)
				get(t, s, key)
			}
		}
	}
	fill(t, s, "scan", 50_000, 1000, time.Hour)
	if hot := held(t, s, "hot", 2000); hot < 1980 {
		t.Errorf("%d of 2000 keys in use outlasted the scan", hot)
	}
	if usage := s.Usage(); usage.Entries+int64(usage.Evictions) < 72_000 || usage.Bytes < usage.MaxBytes*99/100 {
		t.Errorf("usage %+v after 72,000 keys", usage)
	}
}

func TestScanOfLargeValuesSparesSmallOnesInUse(t *testing.T) {
	for _, size := range []int{64 << 10, 256 << 10, 1 << 20, 2 << 20} {
		s, large := New(), make([]byte, size)
		fill(t, s, "hot", 200, 512, time.Hour)
		for i := range 64<<20/size + 200 {
			set(t, s, "scan"+strconv.Itoa(i), large, time.Hour)
			held(t, s, "hot", 200)
		}
		audit(t, s)
		if hot := held(t, s, "hot", 200); hot < 180 {
			t.Errorf("%d of 200 keys in use outlasted a scan of %d bytes each", hot, size)
		}
	}
}

func TestIndexSurvivesCollidingHashes(t *testing.T) {
	const count = 2 * passedMax
	var x index
	x.fit(count)
	nodes := make([]*node, count)
	for i := range nodes {
		nodes[i] = newNode(math.MaxUint64, strconv.Itoa(i), 0)
		x.add(nodes[i])
	}
	for _, n := range nodes {
		if x.find(n.hash, n.key) != n {
			t.Fatalf("key %s is lost", n.key)
		}
		if x.remove(n); x.find(n.hash, n.key) != nil {
			t.Fatalf("key %s is still there", n.key)
		}
	}
}
