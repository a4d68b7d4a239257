// Package memcachestore keeps routecache's data in one or several Memcached
// servers.
//
//	client := memcache.New("localhost:11211")
//	client.MaxIdleConns = 64
//	defer client.Close()
//	engine, err := routecache.New(memcachestore.New(client))
package memcachestore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"syscall"

	"github.com/bradfitz/gomemcache/memcache"

	routecache "github.com/routecache/routecache/core"
)

// Store is a [routecache.Store] on Memcached.
type Store struct {
	client *memcache.Client
	config
}

type config struct{ maxValueSize int }

var _ routecache.Store = (*Store)(nil)

// Option configures a [Store].
type Option func(*config)

// MaxValueSize refuses values over n bytes with [routecache.ErrTooLarge],
// without sending them. By default the server decides, and each refusal costs
// the upload and a connection. It panics unless n is positive.
func MaxValueSize(n int64) Option {
	if n <= 0 {
		panic(fmt.Sprintf("memcachestore: MaxValueSize(%d) must be positive", n))
	}
	return func(c *config) { c.maxValueSize = int(min(n, math.MaxInt)) }
}

// New returns a store on client, which it never reconfigures. It drops the client's
// idle connections when it finds that a server has closed one. New does no I/O, and
// panics if client is nil.
//
// Raise the client's MaxIdleConns: with its default of 2, most concurrent calls
// open a connection. Every node must list the same servers in the same order,
// and a custom selector must not move keys away from a server that is down.
func New(client *memcache.Client, opts ...Option) *Store {
	if client == nil {
		panic("memcachestore: New needs a client")
	}
	s := &Store{client: client, config: config{maxValueSize: math.MaxInt}}
	for _, opt := range opts {
		opt(&s.config)
	}
	return s
}

// Get implements [routecache.Store] with one request to each server concerned.
func (s *Store) Get(ctx context.Context, keys []string) ([][]byte, error) {
	found, err := s.fetch(ctx, keys)
	if err != nil {
		return nil, wrap("get", err)
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		if item := found[key]; item != nil && len(item.Value) > 0 {
			values[i] = item.Value
		}
	}
	return values, nil
}

// fetch tries again if it was given a connection that the server had closed.
func (s *Store) fetch(ctx context.Context, keys []string) (map[string]*memcache.Item, error) {
	for attempt := 0; ; attempt++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		found, err := s.client.GetMulti(keys)
		if !s.hungUp(err) || attempt == 2 {
			return found, err
		}
	}
}

// hungUp reports whether the server had closed the connection, as after a restart or an
// idle timeout. It then drops the other idle connections, since the client would find out
// about each of them only by using it.
func (s *Store) hungUp(err error) bool {
	if !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) && !errors.Is(err, syscall.EPIPE) {
		return false
	}
	_ = s.client.Close() // closes only idle connections, and the client stays usable
	return true
}

func (s *Store) idleConns() int {
	if s.client.MaxIdleConns > 0 {
		return s.client.MaxIdleConns
	}
	return memcache.DefaultMaxIdleConns
}

func wrap(operation string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("memcachestore: %s: %w", operation, err)
}
