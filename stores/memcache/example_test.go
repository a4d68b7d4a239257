package memcachestore_test

import (
	"log"

	"github.com/bradfitz/gomemcache/memcache"

	routecache "github.com/routecache/routecache/core"
	memcachestore "github.com/routecache/routecache/stores/memcache"
)

func ExampleNew() {
	client := memcache.New("localhost:11211", "localhost:11212")
	client.MaxIdleConns = 64
	defer client.Close()

	// An item of 1 MiB also holds its key and Memcached's own header.
	engine, err := routecache.New(memcachestore.New(client, memcachestore.MaxValueSize(1_000_000)))
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()
}
