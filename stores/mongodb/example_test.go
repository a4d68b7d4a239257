package mongodbstore_test

import (
	"context"
	"log"

	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	routecache "github.com/routecache/routecache/core"
	mongodbstore "github.com/routecache/routecache/stores/mongodb"
)

func ExampleNew() {
	client, err := mongo.Connect(options.Client().ApplyURI("mongodb://localhost:27017"))
	if err != nil {
		log.Fatal(err)
	}
	store := mongodbstore.New(client.Database("shop").Collection("cache"))
	if err := store.Setup(context.Background()); err != nil {
		log.Fatal(err)
	}
	engine, err := routecache.New(store)
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()
}
