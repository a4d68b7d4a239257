// Package cache makes the shop's engine on the store that the environment names.
package cache

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/bradfitz/gomemcache/memcache"

	routecache "github.com/routecache/routecache/core"
	memcachestore "github.com/routecache/routecache/stores/memcache"
	memorystore "github.com/routecache/routecache/stores/memory"
	redisstore "github.com/routecache/routecache/stores/redis"
)

// Cache is an engine together with its store's client.
type Cache struct {
	*routecache.Engine
	// Store names the kind of store.
	Store       string
	closeClient func() error
}

// Open uses Redis with an L1 if REDIS_URL is set, Memcached if MEMCACHED_ADDR is (one
// host:port, or several with commas between), and otherwise this process's memory.
func Open(opts ...routecache.EngineOption) (*Cache, error) {
	c := &Cache{Store: "memory", closeClient: func() error { return nil }}
	var store routecache.Store = memorystore.New()

	switch redisURL, memcached := os.Getenv("REDIS_URL"), os.Getenv("MEMCACHED_ADDR"); {
	case redisURL != "" && memcached != "":
		return nil, errors.New("set either REDIS_URL or MEMCACHED_ADDR, not both")
	case redisURL != "":
		client, err := redisstore.ClientFromEnv()
		if err != nil {
			return nil, err
		}
		store, c.Store, c.closeClient = redisstore.New(client), "Redis with an L1", client.Close
		opts = append(opts, routecache.L1(memorystore.New()))
	case memcached != "":
		addrs := strings.Split(strings.ReplaceAll(memcached, " ", ""), ",")
		for _, addr := range addrs {
			if _, _, err := net.SplitHostPort(addr); err != nil {
				return nil, fmt.Errorf("MEMCACHED_ADDR must be host:port: %w", err)
			}
		}
		client := memcache.New(addrs...)
		client.MaxIdleConns = 64
		store, c.Store, c.closeClient = memcachestore.New(client), "Memcached", client.Close
	}

	var err error
	if c.Engine, err = routecache.New(store, opts...); err != nil {
		return nil, errors.Join(err, c.closeClient())
	}
	return c, nil
}

// Close closes the engine and then the client.
func (c *Cache) Close() error { return errors.Join(c.Engine.Close(), c.closeClient()) }
