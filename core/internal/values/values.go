// Package values caches plain Go values. It encodes and decodes them, and calls loaders for
// one key or many. Package routecache describes what each call does.
package values

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/misses"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/wire"
)

// ErrWaitTimeout says that another caller's load took longer than MaxWait.
var ErrWaitTimeout = errors.New("routecache: timed out waiting for another load")

// These begin the names of entries.
const valueLetter, shadowLetter, historyLetter = "v", "w", "o"

// Options are the user's options that concern only values.
type Options struct {
	Demand        cache.Demand
	Retries       int
	Backoff       time.Duration
	Codecs        []AnyCodec
	EncryptionKey []byte
	History       Retention
}

// Cache is one engine's values.
type Cache struct {
	*cache.Cache
	auditor *audit.Auditor
	misses  misses.Book
	origin  func() *tier.Origin
	// decodedBytes is apart, since the clean-ups that hold it must not hold the entries.
	decodedBytes *atomic.Int64
}

// New returns the values in c.
func New(c *cache.Cache, auditor *audit.Auditor) *Cache {
	return &Cache{c, auditor, misses.Book{Cache: c}, sync.OnceValue(func() *tier.Origin { return &tier.Origin{Route: c.Stats.Route("(values)")} }), new(atomic.Int64)}
}

// CheckKeys returns an error if one of keys cannot be a value's key, or a job's name.
func CheckKeys(keys ...string) error {
	const longest = cache.MaxKeySize - 16
	for _, key := range keys {
		if key == "" || len(key) > longest {
			return fmt.Errorf("routecache: a key must be 1 to %d bytes long, not %d", longest, len(key))
		}
	}
	return nil
}

// keyHolder is the policy of a caller who will not decode the entry, and leaves the values of
// other encryption keys alone.
type keyHolder struct{ sealer *sealer }

func (keyHolder) Variant([]string) string   { return "" } // a value has none
func (keyHolder) Accepts(*cache.Entry) bool { return true }

func (h keyHolder) ForOthers(en *cache.Entry) bool {
	return en.Kind != wire.Failure && !h.sealer.owns(en.Kind, en.Body)
}

// mayRun reports whether a fill is to replace nothing but the caller's own value. Another's may
// have been stored while it waited for its turn. It is then abandoned.
func (h keyHolder) mayRun(f *cache.Fill) bool {
	if old, _ := f.Stale(); old != nil && h.ForOthers(old) {
		f.Abandon()
		return false
	}
	return true
}

// Typed is a cache with the options and the type of one call.
type Typed[T any] struct {
	Cache   *Cache
	Common  *cache.Options
	Options *Options
	Codec   Codec[T]
	// Err says that the options are invalid. The other fields may then be missing.
	Err error

	many bool // it is a FetchMany
}

// item is one key of a call, and what has come of it.
type item[T any] struct {
	keyHolder
	key   string
	query cache.Query
	cache *Cache
	codec Codec[T]
	fill  *cache.Fill
	found *cache.Entry // that is to be compared, or would have been served but for Shadow

	value   T
	present bool
	err     error

	draft   *cache.Draft  // nil if there is nothing to store
	encoded []byte        // the value before it was sealed
	why     reason.Reason // it was not stored
}

func (c Typed[T]) newItem(ctx context.Context, key string) (_ *item[T], err error) {
	if err := cmp.Or(c.Err, CheckKeys(key)); err != nil {
		return nil, err
	}
	if len(c.Common.Tags) > cache.MaxTags {
		return nil, fmt.Errorf("routecache: a value has more than %d tags", cache.MaxTags)
	}
	letter := valueLetter
	if c.Common.Shadow {
		letter = shadowLetter
	}
	it, space := &item[T]{cache: c.Cache, codec: c.Codec}, c.Cache.Space
	q := &it.query
	q.Options, q.Demand, q.Loads, q.Query = c.Common, c.Options.Demand, true, tier.Query{
		Key: c.Cache.Prefix + letter + key, Scopes: []scope.ID{space.Values(), space.Value(key)},
		Layout: tier.InPlace, Origin: c.Cache.origin(), Policy: it,
		MaxBody: max(c.Common.MaxBody, wire.MaxDeflated), // its writer may have had another limit
	}
	for _, template := range c.Common.Tags {
		tag := strings.Clone(strings.ReplaceAll(template, "{key}", key))
		q.Tags, q.Scopes = append(q.Tags, tag), scope.Add(q.Scopes, space.Tag(tag))
	}
	q.Arrive(c.Cache.Cache)
	q.Within(ctx)
	// A copy that lags would make a sound entry look wrong.
	q.CopiesAfter = max(q.CopiesAfter, c.Cache.auditor.ComparedSince(ctx))
	// The query's copy of the key outlives the call; the caller's memory may be reused.
	it.key = q.Key[len(q.Key)-len(key):]
	it.sealer, err = newSealer(c.Options.EncryptionKey, key)
	return it, err
}

// apart returns an item for the same key, for work that goes on after the call has returned.
func (it *item[T]) apart() *item[T] {
	own := &item[T]{keyHolder: it.keyHolder, key: it.key, query: it.query, codec: it.codec, found: it.found}
	own.query.Policy = it.keyHolder
	return own
}

func keyOf[T any](it *item[T]) string         { return it.key }
func queryOf[T any](it *item[T]) *cache.Query { return &it.query }
func fillOf[T any](it *item[T]) *cache.Fill   { return it.fill }

// read decodes a stored value.
func (it *item[T]) read(kind wire.Kind, body []byte) (value T, err error) {
	if body, err = it.sealer.open(kind, body); err != nil {
		return value, err
	}
	return it.codec.read(body)
}

// newRead is newItem for a caller who will build on the value, and so depends on its key.
func (c Typed[T]) newRead(ctx context.Context, key string) (*item[T], error) {
	it, err := c.newItem(ctx, key)
	if err == nil && c.Cache.InRun(ctx) {
		c.Cache.Depend(ctx, append([]string{scope.ValueTag(key)}, it.query.Tags...)...)
	}
	return it, err
}

// Accepts decodes the entry into it.value. The entry that the cache answers with is always
// the last that it asked about.
func (it *item[T]) Accepts(en *cache.Entry) bool {
	var value T
	if en.Kind != wire.Failure {
		var err error
		if value, err = it.read(en.Kind, en.Body); err != nil {
			return false
		}
	}
	it.value = value
	return true
}

func (it *item[T]) fail(err error) {
	var zero T
	it.value, it.present, it.err = zero, false, err
}

// take settles the item from an answer that needs no load.
func (it *item[T]) take(ctx context.Context, a cache.Answer) {
	if a.Action == cache.WrongKey {
		it.cache.count(ctx, stats.Served{Outcome: stats.Miss, Reason: reason.Error}, nil)
		it.fail(ErrWrongKey)
		return
	}
	if a.Action == cache.Cancelled {
		a.Entry = nil // a caller who has given up gets its context's error
	}
	it.cache.DependOnAnswer(ctx, &a)
	it.cache.count(ctx, a.Served(), a.Entry)
	switch {
	case a.Action == cache.TimedOut:
		it.fail(ErrWaitTimeout)
	case a.Entry == nil:
		it.fail(a.Err)
	case a.Entry.Kind == wire.Failure:
		it.fail(storedError(a.Entry.Body))
	default:
		it.present, it.err = true, nil
	}
}

func (c *Cache) count(ctx context.Context, served stats.Served, en *cache.Entry) {
	var saved time.Duration
	if en != nil {
		saved = en.Cost
	}
	c.origin().Route.Count(func() context.Context { return ctx }, rand.N[uint8](stats.Stripes), served, saved)
}

// bypasses reports whether an item is to be loaded without the cache, and counts it if so.
func (c Typed[T]) bypasses(ctx context.Context, it *item[T], within *loading) bool {
	var why reason.Reason
	switch {
	case c.Common.Disabled:
		why = reason.Disabled
	case c.Cache.Closed():
		why = reason.Closed
	case within.includes(c.Cache, it.key):
		why = reason.Skipped // the loader would wait for itself
	default:
		return false
	}
	it.cache.count(ctx, stats.Served{Outcome: stats.Bypass, Reason: why}, nil)
	return true
}
