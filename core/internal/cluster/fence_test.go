package cluster

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/routecache/routecache/core/internal/wire"
)

func TestPointersDoNotCountBesideTheFirstRelease(t *testing.T) {
	onBothStores(t, func(t *testing.T, s *testStore) {
		n := s.node()
		store := func() *Copy {
			defer synctest.Wait()
			return finish(n, s.begin(n, "/page"), make([]byte, 100_000))
		}
		openLog := func() {
			_ = n.set(Item{n.fenceKey, append([]byte{firstReleaseLog}, bytes.Repeat([]byte{1}, 18)...), 24 * time.Hour})
		}
		for _, tagInvalidated := range []bool{false, true} {
			c := store()
			if openLog(); tagInvalidated {
				s.invalidate(n, true, space.Tag("other"))
			}
			_ = n.set(Item{c.Key, n.Codec.Encode(c.Key, &wire.Record{Kind: wire.Response, Stamps: c.Stamps}), time.Hour})
			if n.Confirm([]*Copy{c})[0] == Confirmed {
				t.Errorf("a replaced entry is confirmed (a tag was invalidated: %t)", tagInvalidated)
			}
		}

		c := store()
		openLog()
		for range 11 {
			time.Sleep(time.Minute)
			if n.Confirm([]*Copy{c})[0] != Confirmed {
				t.Fatal("the copy is not confirmed")
			}
		}
		if calls := s.callsDuring(func() { n.Confirm([]*Copy{c}) }); calls != 1 {
			t.Errorf("long after that release has gone, a confirmation takes %d calls", calls)
		}
	})
}
