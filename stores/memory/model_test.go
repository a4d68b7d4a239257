package memorystore

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
)

// audit checks that a quiet store's index, queues, heap and counts agree.
func audit(t *testing.T, s *Store) {
	t.Helper()
	used := int64(storeCost + len(s.shards)*shardCost + s.state.Size())
	var probation int64
	for i := range s.shards {
		sh := &s.shards[i]
		var charged int64
		onProbation := map[*node]bool{}
		for n := sh.policy.probation.oldest; n != nil && !onProbation[n]; n = n.next {
			onProbation[n] = true
		}
		for at, e := range sh.expiry {
			n := e.node
			if sh.index.find(n.hash, n.key) != n || int(n.heapIndex) != at || e.at != n.expires || e.at < s.soonest[i].Load() || e.at < sh.expiry[max(at-1, 0)/fanOut].at {
				t.Fatalf("%q is misplaced in the index or the expiry heap", n.key)
			}
			if n.onProbation() != onProbation[n] || n.next.prev != n {
				t.Fatalf("%q is misplaced in the queues", n.key)
			}
			charged += n.size()
		}
		indexed, buckets := 0, *sh.index.table.Load()
		for b := range buckets {
			for slot := range bucketSlots {
				if buckets[b].slots[slot].Load() != nil {
					indexed++
				}
			}
		}
		queued := sh.policy.main.len + sh.policy.probation.len
		if want := len(sh.expiry); indexed != want || queued != want || int(sh.count.Load()) != want {
			t.Fatalf("%d nodes, but %d indexed, %d queued and %d counted", want, indexed, queued, sh.count.Load())
		}
		if charged != sh.policy.bytes() {
			t.Fatalf("the nodes cost %d bytes and the queues count %d", charged, sh.policy.bytes())
		}
		used, probation = used+charged, probation+sh.policy.probation.bytes
	}
	if usage := s.Usage(); usage.Bytes != used || used > usage.MaxBytes || s.budget.wanted.Load() != 0 || s.budget.probation.Load() != probation {
		t.Fatalf("usage %+v with %d bytes wanted, but the store holds %d", usage, s.budget.wanted.Load(), used)
	}
}

// model is a map that holds what the store may hold.
type model struct {
	*testing.T
	store   *Store
	values  map[string][]byte
	expires map[string]time.Time
	// lost counts live keys found missing, which evictions must account for.
	lost uint64
}

func (m *model) write(item routecache.Item) {
	m.values[item.Key], m.expires[item.Key] = item.Value, time.Now().Add(item.TTL)
	if got := get(m.T, m.store, item.Key); !bytes.Equal(got, item.Value) {
		m.Fatalf("%q reads %d bytes straight after a write of %d", item.Key, len(got), len(item.Value))
	}
}

func (m *model) read(key string) []byte {
	got, want := get(m.T, m.store, key), m.values[key]
	if !time.Now().Before(m.expires[key]) {
		want = nil
	}
	if got == nil && want != nil {
		delete(m.values, key)
		if m.lost++; m.lost > m.store.Usage().Evictions {
			m.Fatalf("%q was lost without an eviction", key)
		}
	} else if !bytes.Equal(got, want) {
		m.Fatalf("%q reads %.20q, want %.20q", key, got, want)
	}
	return got
}

func (m *model) set(item routecache.Item) {
	err := m.store.Set(m.Context(), []routecache.Item{item})
	large := int64(len(item.Key)+len(item.Value)) > m.store.Usage().MaxBytes/10
	if errors.Is(err, routecache.ErrTooLarge) != large {
		m.Fatalf("Set of %d bytes: %v", len(item.Value), err)
	}
	if large {
		item.Value = nil
	}
	m.write(item)
}

func (m *model) swap(item routecache.Item, matching bool) {
	old := m.read(item.Key)
	if !matching {
		old = []byte("something else")
	}
	swapped, err := m.store.CompareAndSwap(m.Context(), old, item)
	switch {
	case swapped:
		if !matching {
			m.Fatalf("%q was swapped against the wrong value", item.Key)
		}
		m.write(item)
	case matching && err == nil && m.read(item.Key) != nil:
		// Making room may evict the key itself, and then the swap rightly fails.
		m.Fatalf("%q was not swapped against its own value", item.Key)
	}
}

func TestAgainstModel(t *testing.T) {
	for seed, c := range []struct {
		budget      int64
		keys, large int
	}{
		{2 << 10, 30, 250},
		{16 << 10, 200, 2 << 10},
		{4 << 20, 2000, 450 << 10},
		{1 << 30, 2000, 100},
	} {
		t.Run(fmt.Sprint(c.budget), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				rng := rand.New(rand.NewPCG(uint64(seed), 1))
				m := &model{T: t, store: New(MaxBytes(c.budget)), values: map[string][]byte{}, expires: map[string]time.Time{}}
				for step := range 10000 {
					id, size := rng.IntN(c.keys), rng.IntN(60)
					if rng.IntN(15) == 0 {
						size = rng.IntN(c.large)
					}
					item := routecache.Item{
						Key:   fmt.Sprint(id, strings.Repeat("k", id%150)),
						Value: append(fmt.Append(nil, step), make([]byte, size)...),
						TTL:   time.Duration(1+rng.IntN(100)) * time.Second,
					}
					switch op := rng.IntN(100); {
					case op < 40:
						m.read(item.Key)
					case op < 75:
						m.set(item)
					case op < 90:
						m.swap(item, rng.IntN(3) > 0)
					case op < 98:
						item.Value = nil
						m.swap(item, rng.IntN(3) > 0)
					default:
						time.Sleep(time.Duration(rng.IntN(3)) * time.Second)
					}
					if step%500 == 0 {
						audit(t, m.store)
					}
				}
				audit(t, m.store)
				if evicted := m.store.Usage().Evictions > 0; evicted == (c.budget == 1<<30) {
					t.Errorf("evicted = %v: the case does not test what it was sized for", evicted)
				}
			})
		})
	}
}
