package memorystore

import (
	"encoding/binary"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
)

// alongside repeats each of the others, a goroutine each, for as long as work runs.
func alongside(work func(), others ...func()) {
	var done atomic.Bool
	var group sync.WaitGroup
	for _, other := range others {
		group.Go(func() {
			for !done.Load() {
				other()
			}
		})
	}
	work()
	done.Store(true)
	group.Wait()
}

func number(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func TestReadsAreCurrentWhileTheIndexResizes(t *testing.T) {
	s := New(MaxBytes(1 << 20))
	var written atomic.Uint64
	set(t, s, "version", number(0), time.Hour)
	read := func() {
		floor := written.Load()
		if value := get(t, s, "version"); value == nil || binary.BigEndian.Uint64(value) < floor {
			t.Errorf("read %v after write %d", value, floor)
		}
	}
	alongside(func() {
		entry := new(routecache.Entry)
		for i := range uint64(20_000) {
			if key := strconv.Itoa(int(i % 200)); i/200%2 == 0 {
				setEntry(t, s, key, entry)
			} else {
				s.DeleteEntry(key)
			}
			set(t, s, "version", number(i), time.Hour)
			written.Store(i)
		}
	}, read, read)
	audit(t, s)
}

func TestCompareAndSwapLosesNoIncrement(t *testing.T) {
	const writers, each = 8, 500
	s := New()
	set(t, s, "n", number(0), time.Hour)
	var group sync.WaitGroup
	for range writers {
		group.Go(func() {
			for done := 0; done < each; {
				old := get(t, s, "n")
				item := routecache.Item{Key: "n", Value: number(binary.BigEndian.Uint64(old) + 1), TTL: time.Hour}
				if swapped, _ := s.CompareAndSwap(t.Context(), old, item); swapped {
					done++
				}
			}
		})
	}
	group.Wait()
	if n := binary.BigEndian.Uint64(get(t, s, "n")); n != writers*each {
		t.Errorf("counted to %d, want %d", n, writers*each)
	}
}

func TestBudgetHoldsUnderConcurrentWriters(t *testing.T) {
	for _, budget := range []int{minMaxBytes, 4 << 20} {
		s, entry := New(MaxBytes(int64(budget))), new(routecache.Entry)
		buffer := make([]byte, budget/11)
		churn := func(seed uint64, size int) func() {
			rng := rand.New(rand.NewPCG(seed, 2))
			return func() {
				key, n := strconv.Itoa(rng.IntN(5000)), 1+rng.IntN(size)
				set(t, s, key, buffer[:n:n], time.Duration(1+rng.IntN(100))*time.Millisecond)
				get(t, s, strconv.Itoa(rng.IntN(5000)))
				if err := s.SetEntry(key, entry, time.Hour); err == nil && rng.IntN(2) == 0 {
					s.DeleteEntry(key)
				}
				if usage := s.Usage(); usage.Bytes > usage.MaxBytes {
					t.Errorf("over budget: %+v", usage)
				}
			}
		}
		alongside(func() {
			large := churn(0, len(buffer))
			for range 3000 {
				large()
			}
		}, churn(1, len(buffer)), churn(2, 100), churn(3, 100))
		audit(t, s)
	}
}
