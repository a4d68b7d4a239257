package hitratio

import (
	"math"
	"math/rand/v2"
	"slices"
)

// trace returns the ids that w's requests ask for. Ids from w.Keys up belong to
// the scan, which takes every second request of the middle third.
func trace(w Workload) []int {
	// rand.Zipf needs a skew above 1, and web traffic is usually below that.
	cumulative := make([]float64, w.Keys)
	total := 0.0
	for rank := range cumulative {
		total += math.Pow(float64(rank+1), -w.Skew)
		cumulative[rank] = total
	}
	rng := rand.New(rand.NewPCG(w.Seed, 0))
	ids := make([]int, w.Requests)
	for i := range ids {
		if 3*i/w.Requests == 1 && i%2 == 0 {
			ids[i] = w.Keys + i
		} else {
			ids[i], _ = slices.BinarySearch(cumulative, rng.Float64()*total)
		}
	}
	return ids
}

const (
	minBody = 512
	maxBody = 3584
)

// bodySize spreads sizes evenly about 2 KiB, whatever an id's popularity.
func bodySize(id int) int { return minBody + id*1237%(maxBody-minBody+1) }
