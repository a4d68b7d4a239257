package mongodbstore

import (
	"context"
	"errors"
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

// unauthorized is the server's code for a command that the user may not run.
const unauthorized = 13

var errNoIndex = errors.New(`no TTL index on "expires", so nothing would ever be deleted; call Setup`)

// Setup creates the collection and the TTL index that deletes expired documents, unless
// they exist. Any number of nodes may call it, at every start.
func (s *Store) Setup(ctx context.Context) error {
	err := s.check(ctx)
	if errors.Is(err, errNoIndex) {
		index := mongo.IndexModel{Keys: bson.M{"expires": 1}, Options: options.Index().SetExpireAfterSeconds(0)}
		if _, err = s.collection.Indexes().CreateOne(ctx, index); err != nil {
			err = fmt.Errorf(`create a TTL index on "expires" of %s: %w`, s.name(), err)
		}
	}
	if err == nil {
		s.checked.Store(true)
	}
	return wrap("set up", err)
}

// checkOnce checks the collection until that has succeeded. A user who may not list
// indexes is trusted to have had them made.
func (s *Store) checkOnce(ctx context.Context) error {
	if s.checked.Load() {
		return nil
	}
	err := s.check(ctx)
	var refusal mongo.ServerError
	if err == nil || errors.As(err, &refusal) && refusal.HasErrorCode(unauthorized) {
		s.checked.Store(true)
		return nil
	}
	return err
}

// check says what is wrong with the collection. One that does not exist has no indexes.
func (s *Store) check(ctx context.Context) error {
	var indexes []struct {
		Name        string   `bson:"name"`
		Key         bson.D   `bson:"key"`
		ExpireAfter *float64 `bson:"expireAfterSeconds"`
		Collation   bson.D   `bson:"collation"`
	}
	cursor, err := s.collection.Indexes().List(ctx)
	if err == nil {
		err = cursor.All(ctx, &indexes)
	}
	if err != nil {
		return err
	}
	expires := false
	for _, index := range indexes {
		if index.Name == "_id_" && index.Collation != nil {
			return fmt.Errorf("%s has a collation, which may take two keys for one; use a collection without", s.name())
		}
		expires = expires || len(index.Key) == 1 && index.Key[0].Key == "expires" && index.ExpireAfter != nil
	}
	if !expires {
		return fmt.Errorf("%s has %w", s.name(), errNoIndex)
	}
	return nil
}

func (s *Store) name() string {
	return "the collection " + s.collection.Database().Name() + "." + s.collection.Name()
}
