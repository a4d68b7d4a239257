package redisstore_test

import (
	"context"
	"log"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	redisstore "github.com/routecache/routecache/stores/redis"
)

func ExampleNew() {
	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	defer client.Close()

	engine, err := routecache.New(redisstore.New(client), routecache.KeyPrefix("shop:"))
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	// Every node with this prefix drops the product.
	if err := engine.InvalidateTags(context.Background(), "product:42"); err != nil {
		log.Print(err)
	}
}
