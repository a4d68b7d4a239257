package datastorestore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"cloud.google.com/go/datastore"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	routecache "github.com/routecache/routecache/core"
)

// Every write is a transaction. The client sends a commit again when its reply is lost,
// and a plain write would then be applied twice and could undo a later one. A transaction
// commits at most once.

const (
	// A transaction stays within the limit of the oldest databases, and of a gRPC message.
	maxWrites     = 25
	maxWriteBytes = 3 << 20

	parallelCommits = 8
	maxAttempts     = 50 // at a swap that meets others

	transactionTimeout = 30 * time.Second
)

// Set implements [routecache.Store] with one transaction for each 25 items. A value over
// 1 MB leaves its key empty, and the others are still written.
func (s *Store) Set(ctx context.Context, items []routecache.Item) error {
	var tooLarge error
	last := make(map[string]routecache.Item, len(items)) // a commit may not name a key twice
	for _, item := range items {
		if err := checkSize(item); err != nil {
			item.Value, tooLarge = nil, err
		}
		last[item.Key] = item
	}
	var group errgroup.Group
	group.SetLimit(parallelCommits)
	for _, batch := range batches(last) {
		group.Go(func() error { return s.write(ctx, batch) })
	}
	return wrap("set", cmp.Or(group.Wait(), tooLarge))
}

func batches(items map[string]routecache.Item) [][]routecache.Item {
	var all [][]routecache.Item
	size := 0
	for _, item := range items {
		if size += len(item.Value); all == nil || len(all[len(all)-1]) == maxWrites || size > maxWriteBytes {
			all, size = append(all, nil), len(item.Value)
		}
		all[len(all)-1] = append(all[len(all)-1], item)
	}
	return all
}

func (s *Store) write(ctx context.Context, items []routecache.Item) error {
	tx, err := s.client.NewTransaction(ctx)
	if err != nil {
		return err
	}
	if err = s.commit(tx, items...); !isContention(err) {
		return err
	}
	// A second attempt might repeat a commit that had succeeded. Deleting is safe to repeat,
	// and a store may lose any key: an epoch that is gone invalidates as a new one does.
	keys := make([]*datastore.Key, len(items))
	for i, item := range items {
		keys[i] = s.key(item.Key)
	}
	return s.client.DeleteMulti(ctx, keys)
}

// commit writes the items, or deletes those without a value, and ends the transaction.
func (s *Store) commit(tx *datastore.Transaction, items ...routecache.Item) error {
	mutations := make([]*datastore.Mutation, len(items))
	for i, item := range items {
		if item.Value == nil {
			mutations[i] = datastore.NewDelete(s.key(item.Key))
		} else {
			mutations[i] = datastore.NewUpsert(s.key(item.Key), entityOf(item))
		}
	}
	_, err := tx.Mutate(mutations...)
	if err == nil {
		_, err = tx.Commit()
	}
	if err != nil {
		_ = tx.Rollback() // frees its locks sooner than its timeout would
	}
	return err
}

// CompareAndSwap implements [routecache.Store] with a transaction of two calls.
func (s *Store) CompareAndSwap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	if err := checkSize(item); err != nil {
		return false, wrap("compare and swap", err)
	}
	for attempt := 1; ; attempt++ {
		swapped, err := s.swap(ctx, old, item)
		if !isContention(err) || attempt == maxAttempts {
			return swapped, wrap("compare and swap", err)
		}
		select {
		case <-time.After(rand.N(time.Duration(attempt) * 10 * time.Millisecond)):
		case <-ctx.Done():
			return false, wrap("compare and swap", ctx.Err())
		}
	}
}

func (s *Store) swap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	// A transaction that is dropped keeps its lock for up to a minute, and with it holds up
	// every write of the key. So it is given time to end after ctx has.
	txCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), transactionTimeout)
	defer cancel()
	tx, err := s.client.NewTransaction(txCtx, datastore.BeginLater)
	if err != nil {
		return false, err
	}
	var entity datastore.PropertyList
	err = cmp.Or(unlessMissing(tx.Get(s.key(item.Key), &entity)), ctx.Err())
	if err != nil || !bytes.Equal(s.valueOf(entity), old) {
		_ = tx.Rollback() // nothing was written either way
		return false, err
	}
	err = s.commit(tx, item)
	return err == nil, err
}

func isContention(err error) bool {
	return errors.Is(err, datastore.ErrConcurrentTransaction) || status.Code(err) == codes.Aborted
}

func checkSize(item routecache.Item) error {
	if len(item.Value) > maxValueSize {
		return fmt.Errorf("%d bytes: %w", len(item.Value), routecache.ErrTooLarge)
	}
	return nil
}
