// Package steptest performs the steps of package batch on a map, for the stores of tests and examples.
package steptest

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/lists"
)

// Plain is a store with the three methods, each of which calls it with its name and its steps.
type Plain func(ctx context.Context, method string, steps ...batch.Step) ([]batch.Result, error)

// NewStore returns an empty one. A real program takes one of the store modules.
func NewStore() Plain {
	mu, data := new(sync.Mutex), Data{}
	return func(_ context.Context, _ string, steps ...batch.Step) ([]batch.Result, error) {
		mu.Lock()
		defer mu.Unlock()
		return data.Perform(steps), nil
	}
}

// Get reads keys.
func (call Plain) Get(ctx context.Context, keys []string) ([][]byte, error) {
	steps := lists.Map(keys, func(key string) batch.Step { return batch.Step{Op: batch.Get, Key: key} })
	results, err := call(ctx, "Get", steps...)
	return lists.Map(results, func(r batch.Result) []byte { return r.Value }), err
}

// Set writes items.
func (call Plain) Set(ctx context.Context, items []guard.Item) error {
	steps := make([]batch.Step, len(items))
	for i, item := range items {
		steps[i] = batch.Step{Op: batch.Set, Key: item.Key, Value: item.Value, TTL: item.TTL}
	}
	_, err := call(ctx, "Set", steps...)
	return err
}

// CompareAndSwap writes item in place of old.
func (call Plain) CompareAndSwap(ctx context.Context, old []byte, item guard.Item) (bool, error) {
	results, err := call(ctx, "Swap", batch.Step{Op: batch.Swap, Key: item.Key, Old: old, Value: item.Value, TTL: item.TTL})
	return err == nil && results[0].Done, err
}

// Data is what a store holds.
type Data map[string]struct {
	value   []byte
	expires time.Time
}

// Get returns nil for a key that is missing or has expired.
func (d Data) Get(key string) []byte {
	if item := d[key]; time.Now().Before(item.expires) {
		return item.value
	}
	return nil
}

// Perform does what [batch.Store] describes, but publishes nothing.
func (d Data) Perform(steps []batch.Step) []batch.Result {
	results := make([]batch.Result, len(steps))
	for i := 0; i < len(steps); i++ {
		if results[i] = d.perform(steps[i]); !results[i].Done {
			i += int(steps[i].Skip)
		}
	}
	return results
}

func (d Data) perform(step batch.Step) batch.Result {
	current, item := d.Get(step.Key), d[step.Key]
	item.value, item.expires = bytes.Clone(step.Value), time.Now().Add(step.TTL)
	switch counter := d.Get(step.Counter); {
	case step.Op == batch.Get, step.Op == batch.Publish:
		return batch.Result{Done: true, Value: current}
	case step.Op == batch.Swap && !bytes.Equal(current, step.Old):
		return batch.Result{Value: current}
	case step.Op == batch.Replace && current == nil:
		return batch.Result{Done: true}
	case step.Op == batch.Increment:
		if !bytes.HasPrefix(current, step.Old) {
			return batch.Result{}
		}
		item.value = bytes.Clone(current)
		for i := len(current) - 1; i == len(current)-1 || item.value[i+1] == 0; i-- {
			item.value[i]++
		}
	case step.Op == batch.Record:
		if done := counter == nil || bytes.HasPrefix(counter, step.Old); !done || counter == nil || current == nil {
			return batch.Result{Done: done}
		}
		size := len(step.Value) + batch.CounterSize
		item.value = slices.Concat(current[:size], step.Value, counter[len(counter)-batch.CounterSize:])
		for old := range slices.Chunk(current[size:], size) {
			if !bytes.HasPrefix(old, step.Value) && len(item.value) < int(step.Limit)*size {
				item.value = append(item.value, old...)
			}
		}
	}
	d[step.Key] = item
	return batch.Result{Done: true}
}
