package filestore_test

import (
	"log"

	routecache "github.com/routecache/routecache/core"
	filestore "github.com/routecache/routecache/stores/file"
)

func ExampleNew() {
	// Every process that opens this directory shares the cache.
	store, err := filestore.New("/var/cache/shop", filestore.MaxBytes(1<<30))
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	engine, err := routecache.New(store)
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()
}
