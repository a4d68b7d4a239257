package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"sync"
	"time"

	routecache "github.com/routecache/routecache/core"
)

const (
	// long outlasts every check.
	long = 10 * time.Minute
	// patience is how long something that must happen may take on a busy machine.
	patience = 15 * time.Second
	workers  = 8
)

var errNotImplemented = errors.New("not implemented by this store")

// optional makes a check of the optional interface I.
func optional[I any](name string, run func(*subject, I) error) check {
	iface := reflect.TypeFor[I]().Name()
	return check{iface + "/" + name, func(s *subject) error {
		extra, ok := s.store.(I)
		if !ok {
			return fmt.Errorf("%s is %w", iface, errNotImplemented)
		}
		return run(s, extra)
	}}
}

func (s *subject) item(name string, value []byte) routecache.Item {
	return routecache.Item{Key: s.prefix + name, Value: value, TTL: long}
}

func (s *subject) text(name, value string) routecache.Item { return s.item(name, []byte(value)) }

func (s *subject) absent(name string) routecache.Item { return routecache.Item{Key: s.prefix + name} }

// node alternates between the two views of the store.
func (s *subject) node(i int) routecache.Store {
	return [...]routecache.Store{s.store, s.peer}[i%2]
}

func (s *subject) set(items ...routecache.Item) error {
	if err := s.store.Set(s.ctx, items); err != nil {
		return fmt.Errorf("a Set of %d items failed: %w", len(items), err)
	}
	return nil
}

func (s *subject) get(from routecache.Store, keys ...string) ([][]byte, error) {
	values, err := from.Get(s.ctx, keys)
	if err != nil {
		return nil, fmt.Errorf("a Get of %d keys failed: %w", len(keys), err)
	}
	if len(values) != len(keys) {
		return nil, fmt.Errorf("a Get of %d keys returned %d values", len(keys), len(values))
	}
	return values, nil
}

// holds reads all the items' keys in one Get and compares the values.
func (s *subject) holds(want ...routecache.Item) error {
	keys := make([]string, len(want))
	for i, item := range want {
		keys[i] = item.Key
	}
	values, err := s.get(s.peer, keys...)
	for i, got := range values {
		if !bytes.Equal(got, want[i].Value) || (got == nil) != (want[i].Value == nil) {
			return fmt.Errorf("key %d of %d, %q, holds %s, want %s", i+1, len(keys), keys[i], show(got), show(want[i].Value))
		}
	}
	return err
}

func (s *subject) roundTrip(items ...routecache.Item) error {
	return errors.Join(s.set(items...), s.holds(items...))
}

func (s *subject) swap(old []byte, item routecache.Item, want bool) error {
	got, err := s.store.CompareAndSwap(s.ctx, old, item)
	if err == nil && got != want {
		err = fmt.Errorf("reported %t, want %t", got, want)
	}
	if err != nil {
		return fmt.Errorf("CompareAndSwap from %s to %s: %w", show(old), show(item.Value), err)
	}
	return nil
}

func show(value []byte) string {
	switch {
	case value == nil:
		return "nil"
	case len(value) > 32:
		return fmt.Sprintf("%q... (%d bytes)", value[:32], len(value))
	}
	return fmt.Sprintf("%q", value)
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(b)
	return b
}

func eventually(check func() error) error {
	deadline := time.Now().Add(patience)
	for {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func together(work func(worker int) error) error {
	errs := make([]error, workers)
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() { errs[i] = work(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}
