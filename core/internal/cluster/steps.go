package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/lists"
)

// The protocol's operations are lists of steps, which the guard performs.

// maxSwaps bounds the attempts at one conditional write.
const maxSwaps = 4

func set(key string, value []byte, ttl time.Duration) batch.Step {
	return batch.Step{Op: batch.Set, Key: key, Value: value, TTL: ttl}
}

func remove(key string) batch.Step { return set(key, nil, 0) }

// swap makes a write depend on what its key holds.
func swap(old []byte, write batch.Step) batch.Step {
	write.Op, write.Old = batch.Swap, old
	return write
}

func appendGets(steps []batch.Step, keys []string) []batch.Step {
	steps = slices.Grow(steps, len(keys))
	for _, key := range keys {
		steps = append(steps, batch.Step{Op: batch.Get, Key: key})
	}
	return steps
}

// require makes all that follows steps[i] depend on it.
func require(steps []batch.Step, i int) { steps[i].Skip = uint16(len(steps) - i - 1) }

func valuesOf(results []batch.Result) [][]byte {
	return lists.Map(results, func(r batch.Result) []byte { return r.Value })
}

// do performs steps, of which the others depend on the first, and returns what came of that.
func (n *Node) do(steps ...batch.Step) (batch.Result, error) {
	require(steps, 0)
	results, err := n.Guard.Run(context.Background(), steps...)
	if err != nil {
		return batch.Result{}, err
	}
	return results[0], nil
}

// attempt is do for steps that no promise rests on.
func (n *Node) attempt(steps ...batch.Step) { _, _ = n.do(steps...) }

func (n *Node) get(ctx context.Context, key string) ([]byte, error) {
	values, err := n.Guard.Read(ctx, key)
	if err != nil {
		return nil, err
	}
	return values[0], nil
}
