package memorystore_test

import (
	"context"
	"fmt"
	"log"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func ExampleNew() {
	engine, err := routecache.New(memorystore.New(memorystore.MaxBytes(256 << 20)))
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	ctx := context.Background()
	fmt.Println(routecache.Set(ctx, engine, "price:42", 20))
	fmt.Println(routecache.Get[int](ctx, engine, "price:42"))
	// Output:
	// <nil>
	// 20 true <nil>
}
