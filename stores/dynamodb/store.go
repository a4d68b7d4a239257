// Package dynamodbstore keeps routecache's data in an Amazon DynamoDB table.
//
//	store := dynamodbstore.New(dynamodb.NewFromConfig(cfg), "cache")
//	if err := store.Setup(ctx); err != nil {
//		log.Fatal(err)
//	}
//	engine, err := routecache.New(store)
package dynamodbstore

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"golang.org/x/sync/errgroup"

	routecache "github.com/routecache/routecache/core"
)

// The attributes of an item.
const (
	keyName     = "key"     // string
	valueName   = "value"   // binary
	expiresName = "expires" // number, in Unix seconds
)

// DynamoDB's limits. An item of 400 KiB must also hold its key and its attributes' names.
const (
	maxValueSize = 400_000
	maxReads     = 100
	maxWrites    = 25
)

const (
	parallelBatches = 8
	maxAttempts     = 8 // at a batch that makes no progress
)

type attributes = map[string]types.AttributeValue

// Store is a [routecache.Store] on DynamoDB.
type Store struct {
	client *dynamodb.Client
	table  string
	// lastCheck is the latest finding on how the table is set up.
	lastCheck atomic.Pointer[finding]
}

var _ routecache.Store = (*Store)(nil)

// New returns a store on the named table, which should hold nothing else. It does no I/O,
// never reconfigures client, and panics if client is nil or table is empty. Call
// [Store.Setup] once. If the table is missing or has another key, every call fails and says
// so. If it has no time to live, the store logs a warning to [log/slog.Default].
//
// Reads are strongly consistent. That holds within one region, so all nodes must use the
// same one, even with a global table.
func New(client *dynamodb.Client, table string) *Store {
	if client == nil || table == "" {
		panic("dynamodbstore: New needs a client and a table's name")
	}
	return &Store{client: client, table: table}
}

// Timings implements [routecache.TimingAdvisor]. A call may have to fetch credentials and
// open a connection, and each one is billed.
func (*Store) Timings() routecache.Timings {
	return routecache.Timings{Timeout: time.Second, Poll: 50 * time.Millisecond}
}

// Get implements [routecache.Store] with one BatchGetItem for each 100 keys.
func (s *Store) Get(ctx context.Context, keys []string) ([][]byte, error) {
	if err := s.checkOnce(ctx); err != nil {
		return nil, s.wrap("get", err)
	}
	// A batch may not name a key twice.
	distinct := slices.Compact(slices.Sorted(slices.Values(keys)))
	wanted := make([]attributes, len(distinct))
	for i, key := range distinct {
		wanted[i] = keyOf(key)
	}
	found := make([][]byte, len(distinct))
	err := inBatches(ctx, wanted, maxReads, func(batch []attributes) ([]attributes, error) {
		out, err := s.client.BatchGetItem(ctx, &dynamodb.BatchGetItemInput{
			RequestItems: map[string]types.KeysAndAttributes{s.table: {Keys: batch, ConsistentRead: aws.Bool(true)}},
		})
		if err != nil {
			return nil, err
		}
		for _, item := range only(out.Responses) {
			key, value := parseItem(item)
			if at, ok := slices.BinarySearch(distinct, key); ok {
				found[at] = value
			}
		}
		return only(out.UnprocessedKeys).Keys, nil
	})
	if err != nil {
		return nil, s.wrap("get", err)
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		at, _ := slices.BinarySearch(distinct, key)
		values[i] = found[at]
	}
	return values, nil
}

// only returns the part of a reply that is about the one table asked for. The table may
// have been given by its ARN, so its name is not looked up.
func only[T any](byTable map[string]T) (part T) {
	for _, part = range byTable {
		break
	}
	return part
}

// inBatches sends requests in batches of size, side by side. send returns those that the
// server left unprocessed, which are sent again.
func inBatches[T any](ctx context.Context, requests []T, size int, send func([]T) ([]T, error)) error {
	var group errgroup.Group
	group.SetLimit(parallelBatches)
	for batch := range slices.Chunk(requests, size) {
		group.Go(func() error {
			for attempts := 1; ; {
				left, err := send(batch)
				if err != nil || len(left) == 0 {
					return err
				}
				if len(left) == len(batch) {
					if attempts++; attempts > maxAttempts {
						return fmt.Errorf("%d keys were left unprocessed; the table may need more capacity", len(left))
					}
				}
				batch = left
				select {
				case <-time.After(rand.N(5 * time.Millisecond << attempts)):
				case <-ctx.Done():
					return ctx.Err()
				}
			}
		})
	}
	return group.Wait()
}

func keyOf(key string) attributes {
	return attributes{keyName: &types.AttributeValueMemberS{Value: key}}
}

func itemOf(item routecache.Item) attributes {
	a := keyOf(item.Key)
	a[valueName] = &types.AttributeValueMemberB{Value: item.Value}
	a[expiresName] = seconds(time.Now().Add(item.TTL).Add(time.Second - 1))
	return a
}

func seconds(t time.Time) types.AttributeValue {
	return &types.AttributeValueMemberN{Value: strconv.FormatInt(t.Unix(), 10)}
}

// parseItem returns no value for an item of another shape, or one that has expired.
// DynamoDB takes days to delete those.
func parseItem(item attributes) (key string, value []byte) {
	name, named := item[keyName].(*types.AttributeValueMemberS)
	data, hasData := item[valueName].(*types.AttributeValueMemberB)
	expires, hasExpiry := item[expiresName].(*types.AttributeValueMemberN)
	if !named || !hasData || !hasExpiry || len(data.Value) == 0 {
		return "", nil
	}
	if at, err := strconv.ParseFloat(expires.Value, 64); err != nil || at <= float64(time.Now().Unix()) {
		return "", nil
	}
	return name.Value, data.Value
}

func (s *Store) wrap(operation string, err error) error {
	if hasCode(err, "ResourceNotFoundException") {
		err = fmt.Errorf("the table %q does not exist in this region; call Setup: %w", s.table, err)
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("dynamodbstore: %s: %w", operation, err)
}
