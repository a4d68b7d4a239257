// Package batch is an optional extra for a store that can perform several steps in one
// atomic command, as Redis can with a script. A miss and an invalidation then cost fewer
// round trips. The store holds the same keys and values either way, so nodes with and
// without it work together.
package batch

import (
	"context"
	"time"
)

// Store is implemented by a routecache.Store that can perform steps together.
type Store interface {
	// CanBatch reports whether Batch may be used in place of the methods of store,
	// which is the value that the engine was given. It must be false unless store is
	// the receiver itself, so that a wrapper which embeds it is not bypassed.
	CanBatch(store any) bool

	// Batch performs the steps in order, with no other client's command between them,
	// and returns a result for each. After an error, any of them may have been performed.
	// But it returns [errors.ErrUnsupported] only if none was, and must do so for an
	// operation that it does not know. The engine then uses the other methods.
	Batch(ctx context.Context, steps []Step) ([]Result, error)
}

// Sharded is implemented by a routecache.Store that cannot batch, since its keys are on several
// servers. The writes of concurrent callers then share one command for each server.
type Sharded interface {
	// CanScatter is to Scatter what [Store.CanBatch] is to Batch.
	CanScatter(store any) bool
	// Scatter is Batch for steps that are each a [Set] or a [Swap], in any order. Only each step is
	// atomic, and Skip does not count. The engine performs a declined step by the other methods.
	Scatter(ctx context.Context, steps []Step) ([]Result, error)
}

// Op says what a step does.
type Op uint8

// CounterSize is the length of the big-endian number at the end of a counter's value.
const CounterSize = 5

// The operations. A step is done unless its comment says otherwise.
const (
	// Get reads Key into the result.
	Get Op = iota + 1
	// Set writes Value for TTL. A nil Value deletes the key.
	Set
	// Swap is Set if Key holds exactly Old, where nil means absent. Otherwise it is not
	// done, and the result has what Key holds.
	Swap
	// Publish sends Value on the channel Key. It is done even if that fails.
	Publish
	// Expect is not done if Key holds a value that does not begin with Old.
	Expect
	// Increment adds one to the counter under Key, which then lasts for TTL. It is not
	// done unless the key holds a value that begins with Old.
	Increment
	// Record notes in the list under Key where the counter under Counter stands, and makes
	// the list last for TTL. Its items are each a Value followed by a counter's number.
	// The new item goes after the first, which is the list's header. It replaces any
	// other with the same Value, and items beyond Limit are dropped.
	//
	// Record is not done if Counter holds a value that does not begin with Old. It is
	// done, and changes nothing, if either key is missing.
	Record
	// Replace is Set if Key exists, and otherwise changes nothing.
	Replace
)

// Step is one operation. Its [Op] says which fields count.
type Step struct {
	Op         Op
	Key        string
	Old, Value []byte
	TTL        time.Duration
	Counter    string
	Limit      uint8
	// Skip is how many of the following steps are left out unless this one is done.
	Skip uint16

	_ struct{}
}

// Result is what came of a step. That of a step which was left out is zero.
type Result struct {
	Done bool
	// Value is nil for a key that is missing.
	Value []byte
	// Declined says that Scatter has not attempted the step, or has had it refused.
	Declined bool

	_ struct{}
}
