package datastorestore_test

import (
	"context"
	"log"

	"cloud.google.com/go/datastore"

	routecache "github.com/routecache/routecache/core"
	datastorestore "github.com/routecache/routecache/stores/datastore"
)

func ExampleNew() {
	ctx := context.Background()
	client, err := datastore.NewClient(ctx, "my-project")
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	store := datastorestore.New(client, "Cache")
	if err := store.Setup(ctx, "my-project", datastore.DefaultDatabaseID); err != nil {
		log.Fatal(err)
	}
	engine, err := routecache.New(store)
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()
}
