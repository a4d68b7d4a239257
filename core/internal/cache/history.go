package cache

import (
	"bytes"
	"context"
	"crypto/sha256"
	"math"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/wire"
)

// History returns the record under key, which no invalidation drops, or nil.
func (c *Cache) History(ctx context.Context, key string) (*wire.Record, error) {
	return c.tier.History(ctx, key, nil)
}

// UpdateHistory replaces that record by what change makes of it, in one step. Nil stands for
// no record. change may be called more than once.
func (c *Cache) UpdateHistory(key string, change func(old *wire.Record) *wire.Record) error {
	_, err := c.tier.History(context.Background(), key, change)
	return err
}

// countFor is the least time for which a count of changes is kept, if no lifetime rests on it.
const countFor = time.Hour

// compareWithLast counts it if d's content differs from what key last had, and sets an
// adaptive lifetime accordingly. It notes d for the next fill.
func (f *Fill) compareWithLast(d *Draft, key string) {
	const pastTTLs = 8
	rule, keep := d.Adaptive, max(4*d.TTL, countFor)
	if d.Changed = d.Stored; rule != nil {
		d.TTL, keep = rule.TTL, 4*max(rule.Max, rule.TTL)
	}
	if f.seen.Err != nil {
		return
	}
	sum, initial := sha256.Sum256(d.Body), d.TTL
	// A history that is lost only starts again.
	_ = f.cache.UpdateHistory(key, func(last *wire.Record) *wire.Record {
		if d.TTL, d.Changed, d.Changes, d.PastTTLs = initial, d.Stored, 0, nil; last != nil && len(last.PastTTLs) > 0 {
			d.PastTTLs = last.PastTTLs[max(len(last.PastTTLs)-pastTTLs+1, 0):]
			if d.Changes = last.Changes; !bytes.Equal(last.Body, sum[:]) {
				d.Changes++
			} else if d.Changed = last.Changed; rule != nil {
				d.TTL = rule.grow(last.PastTTLs[len(last.PastTTLs)-1], d.Changes, f.Query.Options.Scaling)
			}
		}
		d.PastTTLs = append(slices.Clip(d.PastTTLs), d.TTL)
		return &wire.Record{
			Kind: wire.History, Stored: d.Stored, TTL: max(keep+d.Keep, f.Query.Options.HistoryFor),
			Changed: d.Changed, Changes: d.Changes, PastTTLs: d.PastTTLs, Body: sum[:],
		}
	})
}

// grow returns the lifetime that follows ttl when the content is unchanged and
// has changed that many times before.
func (l *Lifetime) grow(ttl time.Duration, changes uint64, scaling float64) time.Duration {
	unit := time.Second
	if l.TTL%time.Second != 0 {
		unit = time.Millisecond
	}
	// The epsilon keeps 10 * (1.3 - 1) from rounding down to 2.
	growth := math.Floor(float64(ttl/unit)*max(0, scaling-1) + 1e-9)
	step := math.Ceil(growth * float64(100-min(90, changes)) / 100)
	if step >= float64((l.Max-ttl)/unit+1) {
		return max(l.TTL, l.Max)
	}
	return max(l.TTL, min(ttl+time.Duration(step)*unit, l.Max))
}
