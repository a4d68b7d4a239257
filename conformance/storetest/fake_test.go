package storetest

import (
	"bytes"
	"context"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	routecache "github.com/routecache/routecache/core"
)

type record struct {
	value, previous []byte
	written         time.Time
	ttl             time.Duration
}

type listener struct {
	channel string
	receive func([]byte)
}

// fake is a correct store, but for the one fault that it is given.
type fake struct {
	fault string
	state *routecache.LocalState
	end   <-chan struct{}

	mu        sync.Mutex
	records   map[string]record
	entries   map[string]*routecache.Entry
	version   int
	scratch   []byte
	listeners []*listener
}

const fakeBudget = 1 << 20

func newFake(ctx context.Context, fault string) *fake {
	return &fake{
		fault: fault, state: routecache.NewLocalState(4096), end: ctx.Done(),
		records: map[string]record{}, entries: map[string]*routecache.Entry{},
	}
}

func (f *fake) key(key string) string {
	if f.fault == "folds case" {
		return strings.ToLower(key)
	}
	return key
}

func (f *fake) read(key string) []byte {
	r := f.records[f.key(key)]
	if time.Since(r.written) >= r.ttl && f.fault != "never expires" {
		return nil
	}
	if f.fault == "reads a lagging replica" && r.previous != nil {
		return r.previous
	}
	return r.value
}

func (f *fake) write(item routecache.Item) error {
	old := f.records[f.key(item.Key)]
	r := record{value: item.Value, previous: old.value, written: time.Now(), ttl: item.TTL}
	f.version++
	switch {
	case len(item.Value) > fakeBudget && f.fault == "truncates":
		r.value = r.value[:fakeBudget]
	case len(item.Value) > fakeBudget:
		if f.fault != "keeps the old value after a refusal" {
			delete(f.records, item.Key)
		}
		return routecache.ErrTooLarge
	case item.Value == nil && f.fault == "does not delete", old.value != nil && f.fault == "does not overwrite":
		return nil
	case f.fault == "forgets everything":
		return nil
	case f.fault == "trims values":
		r.value = bytes.TrimSpace(r.value)
	case f.fault == "rounds lifetimes down":
		r.ttl = r.ttl.Truncate(time.Second)
	case f.fault == "does not renew" && bytes.Equal(old.value, r.value):
		return nil
	case f.fault == "takes a month for a date" && r.ttl > 30*24*time.Hour:
		r.ttl = 0
	}
	if f.bytes()+len(item.Key)+len(r.value) > fakeBudget && f.fault != "never evicts" {
		clear(f.records)
	}
	f.records[f.key(item.Key)] = r
	return nil
}

func (f *fake) bytes() (n int) {
	for key, r := range f.records {
		n += len(key) + len(r.value)
	}
	for _, entry := range f.entries {
		n += entry.Size()
	}
	return n
}

func (f *fake) Get(ctx context.Context, keys []string) ([][]byte, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fault == "sorts keys" {
		keys = slices.Sorted(slices.Values(keys))
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = f.read(key)
		switch {
		case f.fault == "missing is empty" && values[i] == nil:
			values[i] = []byte{}
		case f.fault == "reads a key once" && slices.Contains(keys[:i], key), f.fault == "hides errors" && ctx.Err() != nil:
			values[i] = nil
		case f.fault == "reuses its buffer" && i == 0:
			f.scratch = append(f.scratch[:0], values[i]...)
			values[i] = f.scratch
		}
	}
	return values, nil
}

func (f *fake) Set(_ context.Context, items []routecache.Item) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fault == "needs an item" && len(items) == 0 {
		return context.Canceled
	}
	if f.fault == "writes one batch" {
		items = items[:min(len(items), 25)]
	}
	for _, item := range items {
		if err := f.write(item); err != nil {
			return err
		}
	}
	return nil
}

func (f *fake) CompareAndSwap(_ context.Context, old []byte, item routecache.Item) (bool, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	current, version := f.read(item.Key), f.version
	matches := bytes.Equal(current, old)
	switch f.fault {
	case "nil matches anything":
		matches = matches || old == nil
	case "anything matches absent":
		matches = matches || current == nil
	case "compares a prefix":
		matches = bytes.HasPrefix(current, old)
	case "the new value matches":
		matches = matches || bytes.Equal(current, item.Value)
	case "deletes blindly":
		matches = matches || item.Value == nil
	case "is not atomic", "compares versions":
		f.mu.Unlock()
		time.Sleep(time.Millisecond)
		f.mu.Lock()
		matches = matches && (f.fault == "is not atomic" || f.version == version)
	}
	if !matches {
		return false, nil
	}
	err := f.write(item)
	return err == nil, err
}

func (f *fake) Publish(_ context.Context, channel string, message []byte) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fault == "needs a subscriber" && len(f.listeners) == 0 {
		return context.Canceled
	}
	if f.fault == "escapes messages" {
		message = []byte(strings.Trim(strconv.Quote(string(message)), `"`))
	}
	for _, l := range f.listeners {
		if glob, _ := path.Match(l.channel, channel); l.channel == channel || glob && f.fault == "channels are patterns" {
			l.receive(message)
			if f.fault == "is a queue" {
				break
			}
		}
	}
	return nil
}

func (f *fake) Subscribe(ctx context.Context, channel string, receive func([]byte)) error {
	l := &listener{channel, receive}
	f.mu.Lock()
	f.listeners = append(f.listeners, l)
	f.mu.Unlock()
	<-ctx.Done()
	switch f.fault {
	case "does not return":
		<-f.end
	case "leaks a goroutine":
		go func() { <-f.end }()
	case "does not unsubscribe":
		return ctx.Err()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.listeners = slices.DeleteFunc(f.listeners, func(other *listener) bool { return other == l })
	return ctx.Err()
}

func (f *fake) Usage() routecache.Usage {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fault == "counts nothing" {
		return routecache.Usage{MaxBytes: fakeBudget}
	}
	return routecache.Usage{Bytes: int64(f.bytes()), MaxBytes: fakeBudget, Entries: int64(len(f.records) + len(f.entries))}
}

func (f *fake) State() *routecache.LocalState {
	if f.fault == "makes a state each time" {
		return routecache.NewLocalState(4096)
	}
	return f.state
}

func (f *fake) entryKey(key string) string {
	if f.fault == "cuts entry keys" {
		return key[:min(len(key), 250)]
	}
	return key
}

func (f *fake) GetEntry(key string) *routecache.Entry {
	f.mu.Lock()
	defer f.mu.Unlock()
	entry := f.entries[f.entryKey(key)]
	if entry != nil && f.fault == "keeps a looked-up key" {
		delete(f.entries, key)
		f.entries[key] = entry
	}
	return entry
}

func (f *fake) SetEntry(key string, entry *routecache.Entry, _ time.Duration) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if entry.Size() > fakeBudget {
		if f.fault != "keeps the old value after a refusal" {
			delete(f.entries, key)
		}
		return routecache.ErrTooLarge
	}
	if f.fault != "forgets everything" {
		f.entries[f.entryKey(key)] = entry
	}
	return nil
}

func (f *fake) DeleteEntry(key string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fault == "has one key space" {
		delete(f.records, key)
	}
	if f.fault != "does not delete" {
		delete(f.entries, f.entryKey(key))
	}
}
