package dynamodbstore_test

import (
	"context"
	"log"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"

	routecache "github.com/routecache/routecache/core"
	dynamodbstore "github.com/routecache/routecache/stores/dynamodb"
)

func ExampleNew() {
	var cfg aws.Config // from config.LoadDefaultConfig

	store := dynamodbstore.New(dynamodb.NewFromConfig(cfg), "cache")
	if err := store.Setup(context.Background()); err != nil {
		log.Fatal(err)
	}
	engine, err := routecache.New(store)
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()
}
