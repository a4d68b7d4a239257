package memorystore

import (
	"fmt"
	"math/rand/v2"
	"testing"

	routecache "github.com/routecache/routecache/core"
)

// BenchmarkGetEntry reads 60-byte keys from every core, in an order unrelated
// to the one they were written in. Use -cpu 1 for the time of one call.
func BenchmarkGetEntry(b *testing.B) {
	for _, count := range []int{1, 1024, 100_000, 1_000_000} {
		b.Run(fmt.Sprint("entries=", count), func(b *testing.B) {
			s, entry := New(MaxBytes(1<<30)), new(routecache.Entry)
			keys := make([]string, count)
			for i, id := range rand.New(rand.NewPCG(1, 1)).Perm(count) {
				setEntry(b, s, longKey(i), entry)
				keys[i] = longKey(id)
			}
			liveHeap()
			b.ReportAllocs()
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for i := rand.IntN(count); pb.Next(); i-- {
					if s.GetEntry(keys[i]) == nil {
						b.Error("a miss")
						return
					}
					if i == 0 {
						i = count
					}
				}
			})
		})
	}
}

// BenchmarkSetEntry writes new keys to a full store, so that each write evicts.
func BenchmarkSetEntry(b *testing.B) {
	s, entry := New(), new(routecache.Entry)
	i := 0
	for ; s.Usage().Evictions == 0; i++ {
		setEntry(b, s, longKey(i), entry)
	}
	b.ReportAllocs()
	for ; b.Loop(); i++ {
		setEntry(b, s, longKey(i), entry)
	}
}
