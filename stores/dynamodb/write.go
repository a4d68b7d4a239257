package dynamodbstore

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	routecache "github.com/routecache/routecache/core"
)

// throttledOnly retries a write only when the server has said that it did not apply it.
// By default the SDK also repeats one whose reply was lost, which could undo a later write.
var throttledOnly = retry.NewStandard(func(o *retry.StandardOptions) {
	o.Retryables = []retry.IsErrorRetryable{retry.RetryableErrorCode{Codes: retry.DefaultThrottleErrorCodes}}
	o.MaxBackoff = 100 * time.Millisecond
	o.RateLimiter = ratelimit.None
})

func neverRepeat(o *dynamodb.Options) { o.Retryer = throttledOnly }

// Set implements [routecache.Store] with one BatchWriteItem for each 25 items. A value
// over 400,000 bytes leaves its key empty, and the others are still written.
func (s *Store) Set(ctx context.Context, items []routecache.Item) error {
	if err := s.checkOnce(ctx); err != nil {
		return s.wrap("set", err)
	}
	var tooLarge error
	writes := make(map[string]types.WriteRequest, len(items)) // a batch may not name a key twice
	for _, item := range items {
		if err := checkSize(item); err != nil {
			writes[item.Key], tooLarge = types.WriteRequest{DeleteRequest: &types.DeleteRequest{Key: keyOf(item.Key)}}, err
		} else {
			writes[item.Key] = types.WriteRequest{PutRequest: &types.PutRequest{Item: itemOf(item)}}
		}
	}
	err := inBatches(ctx, slices.Collect(maps.Values(writes)), maxWrites, func(batch []types.WriteRequest) ([]types.WriteRequest, error) {
		in := &dynamodb.BatchWriteItemInput{RequestItems: map[string][]types.WriteRequest{s.table: batch}}
		out, err := s.client.BatchWriteItem(ctx, in, neverRepeat)
		if err != nil {
			return nil, err
		}
		return only(out.UnprocessedItems), nil
	})
	return s.wrap("set", cmp.Or(err, tooLarge))
}

// CompareAndSwap implements [routecache.Store] with one conditional PutItem or DeleteItem.
func (s *Store) CompareAndSwap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	err := checkSize(item)
	if err == nil {
		err = s.checkOnce(ctx)
	}
	if err == nil {
		err = s.swap(ctx, old, item)
	}
	if hasCode(err, "ConditionalCheckFailedException") {
		return false, nil
	}
	return err == nil, s.wrap("compare and swap", err)
}

func (s *Store) swap(ctx context.Context, old []byte, item routecache.Item) (err error) {
	names := map[string]string{"#value": valueName, "#expires": expiresName}
	values := attributes{":now": seconds(time.Now())}
	var condition string
	if old == nil {
		// This is the opposite of what parseItem accepts.
		condition = "NOT (attribute_type(#value, :binary) AND size(#value) > :zero AND #expires > :now)"
		values[":binary"], values[":zero"] = &types.AttributeValueMemberS{Value: "B"}, &types.AttributeValueMemberN{Value: "0"}
	} else {
		condition = "#value = :old AND #expires > :now"
		values[":old"] = &types.AttributeValueMemberB{Value: old}
	}
	if item.Value == nil {
		_, err = s.client.DeleteItem(ctx, &dynamodb.DeleteItemInput{
			TableName: &s.table, Key: keyOf(item.Key),
			ConditionExpression: &condition, ExpressionAttributeNames: names, ExpressionAttributeValues: values,
		}, neverRepeat)
	} else {
		_, err = s.client.PutItem(ctx, &dynamodb.PutItemInput{
			TableName: &s.table, Item: itemOf(item),
			ConditionExpression: &condition, ExpressionAttributeNames: names, ExpressionAttributeValues: values,
		}, neverRepeat)
	}
	return err
}

func checkSize(item routecache.Item) error {
	if len(item.Value) > maxValueSize {
		return fmt.Errorf("%d bytes: %w", len(item.Value), routecache.ErrTooLarge)
	}
	return nil
}
