package cluster

import (
	"maps"
	"testing"
	"testing/synctest"
)

// A waiter has missed because of a tag. While it waits, the store gets that tag's old epoch back.
func TestRecallRevivesNothingOfAnotherTimeline(t *testing.T) {
	onBothStores(t, func(t *testing.T, s *testStore) {
		s.timeline = 1
		n, own := s.node(), space.Tag("own")
		finish(n, s.begin(n, "/page"), nil, own)
		synctest.Wait()
		before, snapshot := look(n, "/page"), maps.Clone(s.items)
		if s.invalidate(n, false, space.Path("/page")); n.Recall(t.Context(), before).Record == nil {
			t.Fatal("the entry is not recalled to begin with")
		}

		s.items = maps.Clone(snapshot)
		s.invalidate(n, true, own)
		missed := look(n, "/page")
		if s.items, s.timeline = snapshot, 2; n.Recall(t.Context(), missed).Record != nil {
			t.Error("the entry is back")
		}
	})
}
