package cache

import (
	"context"

	"github.com/routecache/routecache/core/internal/cache/tier"
)

// Inspection is the state of one key.
type Inspection struct {
	Route   string
	Entry   *Entry // perhaps stale; nil if there is none
	Filling bool   // on any node
}

// Inspect asks the store itself about a key, and changes nothing.
func (c *Cache) Inspect(ctx context.Context, q *Query) (Inspection, error) {
	var seen tier.Snapshot
	c.tier.Reread(ctx, &q.Query, &seen)
	in, err := Inspection{q.Origin.Route.Pattern, seen.Entry, c.flights.has(seen.Key)}, seen.Err
	if !in.Filling && err == nil {
		in.Filling, err = c.tier.Leased(ctx, &seen)
	}
	return in, StoreError(err)
}
