package ledger

import (
	"math/rand/v2"
	"testing"

	"github.com/routecache/routecache/core/internal/scope"
)

func TestForgettingNeverRevives(t *testing.T) {
	random, l := rand.New(rand.NewPCG(1, 2)), New(4*bucketSize)
	last := map[scope.ID]uint64{}
	for range 20_000 {
		id := scope.ID(1 + random.IntN(200))
		l.Invalidate(id)
		last[id] = l.Position()
		asked, position := scope.ID(1+random.IntN(200)), random.Uint64N(l.Position()+1)
		if last[asked] > position && !l.Changed([]scope.ID{asked}, position) {
			t.Fatalf("scope %d, invalidated at %d, is unchanged since %d", asked, last[asked], position)
		}
	}
}

func TestOtherScopesSurvive(t *testing.T) {
	random, l := rand.New(rand.NewPCG(3, 4)), New(1<<20)
	for range 5000 {
		l.Invalidate(scope.ID(random.Uint64()))
	}
	for range 5000 {
		if l.Changed([]scope.ID{scope.ID(random.Uint64())}, 0) {
			t.Fatal("a scope that was never invalidated has changed")
		}
	}
}
