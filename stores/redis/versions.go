package redisstore

import (
	"reflect"

	"github.com/redis/go-redis/v9"
)

// This file reads what newer versions of go-redis have, without requiring them.

func hasClientSideCache(options *redis.Options) bool {
	for _, name := range []string{"ClientSideCacheConfig", "ClientSideCache"} {
		if field := reflect.ValueOf(options).Elem().FieldByName(name); field.IsValid() && !field.IsZero() {
			return true
		}
	}
	return false
}

var pipelineStatsField, _ = reflect.TypeFor[redis.PoolStats]().FieldByName("PipelineStats")

// pipelineStats returns the figures of the client's separate pool for pipelines, or nil.
func pipelineStats(stats *redis.PoolStats) *redis.PoolStats {
	if pipelineStatsField.Index == nil {
		return nil
	}
	field := reflect.ValueOf(stats).Elem().FieldByIndex(pipelineStatsField.Index)
	return field.Convert(reflect.TypeFor[*redis.PoolStats]()).Interface().(*redis.PoolStats)
}
