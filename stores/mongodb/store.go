// Package mongodbstore keeps routecache's data in a MongoDB collection.
//
//	store := mongodbstore.New(client.Database("shop").Collection("cache"))
//	if err := store.Setup(ctx); err != nil {
//		log.Fatal(err)
//	}
//	engine, err := routecache.New(store)
package mongodbstore

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readconcern"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	routecache "github.com/routecache/routecache/core"
)

const (
	// maxValueSize lets a swap, which carries two values, fit in a command of 16 MiB.
	maxValueSize = 8_000_000
	// maxKeys does the same for the keys of a read.
	maxKeys = 10_000
)

// Store is a [routecache.Store] on MongoDB.
type Store struct {
	collection *mongo.Collection
	checked    atomic.Bool // the collection is set up, or the server will not say
}

var _ routecache.Store = (*Store)(nil)

// New returns a store on collection, which should hold nothing else. It does no I/O,
// never disconnects the client, and panics if collection is nil. Call [Store.Setup] once:
// until the collection has its index, every call fails and says so.
//
// Whatever the client's settings, reads go to the primary and writes wait for a majority,
// so that a failover does not undo an invalidation.
func New(collection *mongo.Collection) *Store {
	if collection == nil {
		panic("mongodbstore: New needs a collection")
	}
	return &Store{collection: collection.Clone(options.Collection().
		SetReadPreference(readpref.Primary()).
		SetReadConcern(readconcern.Local()).
		SetWriteConcern(writeconcern.Majority()))}
}

// Timings implements [routecache.TimingAdvisor]. A write waits for a majority and its disks.
func (*Store) Timings() routecache.Timings {
	return routecache.Timings{Timeout: 500 * time.Millisecond, Poll: 20 * time.Millisecond}
}

// document is one key in the collection.
type document struct {
	Key     string    `bson:"_id"`
	Value   []byte    `bson:"value"`
	Expires time.Time `bson:"expires"`
}

func documentOf(item routecache.Item) document {
	// MongoDB drops what is finer than a millisecond.
	return document{item.Key, item.Value, time.Now().Add(item.TTL).Add(time.Millisecond - 1)}
}

// live matches the documents that hold a value now. The server takes up to a minute to
// delete one that has expired. A comparison matches only fields of its own type, so a
// document of another shape is not live.
func live() bson.D {
	return bson.D{
		{Key: "value", Value: bson.M{"$gt": bson.Binary{Data: []byte{}}}},
		{Key: "expires", Value: bson.M{"$gt": time.Now()}},
	}
}

// Get implements [routecache.Store] with one find.
func (s *Store) Get(ctx context.Context, keys []string) ([][]byte, error) {
	if err := s.checkOnce(ctx); err != nil {
		return nil, wrap("get", err)
	}
	found := make(map[string][]byte, len(keys))
	for chunk := range slices.Chunk(keys, maxKeys) {
		filter := append(live(), bson.E{Key: "_id", Value: bson.M{"$in": chunk}})
		// A batch with room to spare closes the cursor in the first reply.
		cursor, err := s.collection.Find(ctx, filter, options.Find().SetBatchSize(int32(len(chunk)+1)))
		var documents []document
		if err == nil {
			err = cursor.All(ctx, &documents)
		}
		if err != nil {
			return nil, wrap("get", err)
		}
		for _, d := range documents {
			found[d.Key] = d.Value
		}
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = found[key]
	}
	return values, nil
}

// Set implements [routecache.Store] with one bulk write. A value over 8 MB leaves its key
// empty, and the others are still written.
func (s *Store) Set(ctx context.Context, items []routecache.Item) error {
	if err := s.checkOnce(ctx); err != nil || len(items) == 0 {
		return wrap("set", err)
	}
	var tooLarge error
	writes := make([]mongo.WriteModel, len(items))
	for i, item := range items {
		filter := bson.M{"_id": item.Key}
		if err := checkSize(item); err != nil {
			writes[i], tooLarge = mongo.NewDeleteOneModel().SetFilter(filter), err
		} else {
			writes[i] = mongo.NewReplaceOneModel().SetFilter(filter).SetReplacement(documentOf(item)).SetUpsert(true)
		}
	}
	// The driver retries only on servers that recognize a repeated write and skip it.
	if _, err := s.collection.BulkWrite(ctx, writes); err != nil {
		return wrap("set", err)
	}
	return wrap("set", tooLarge)
}

// CompareAndSwap implements [routecache.Store] with one conditional write.
func (s *Store) CompareAndSwap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	if old == nil && item.Value == nil {
		values, err := s.Get(ctx, []string{item.Key})
		return err == nil && values[0] == nil, err
	}
	swapped, err := s.swap(ctx, old, item)
	return swapped, wrap("compare and swap", err)
}

func (s *Store) swap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	if err := checkSize(item); err != nil {
		return false, err
	}
	if err := s.checkOnce(ctx); err != nil {
		return false, err
	}
	if old == nil {
		// If a live document has the key, nothing matches and the insert collides with it.
		absent := bson.M{"_id": item.Key, "$nor": bson.A{live()}}
		_, err := s.collection.ReplaceOne(ctx, absent, documentOf(item), options.Replace().SetUpsert(true))
		if mongo.IsDuplicateKeyError(err) {
			return false, nil
		}
		return err == nil, err
	}
	holdsOld := bson.M{"_id": item.Key, "value": old, "$and": bson.A{live()}}
	if item.Value == nil {
		result, err := s.collection.DeleteOne(ctx, holdsOld)
		return err == nil && result.DeletedCount == 1, err
	}
	// A write of the same document matches without modifying.
	result, err := s.collection.ReplaceOne(ctx, holdsOld, documentOf(item))
	return err == nil && result.MatchedCount == 1, err
}

func checkSize(item routecache.Item) error {
	if len(item.Value) > maxValueSize {
		return fmt.Errorf("%d bytes: %w", len(item.Value), routecache.ErrTooLarge)
	}
	return nil
}

func wrap(operation string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("mongodbstore: %s: %w", operation, err)
}
