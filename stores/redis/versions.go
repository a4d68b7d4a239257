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

// pipelineStatsAt is the index of that field, or -1. Every read asks for it.
var pipelineStatsAt = func() int {
	field, ok := reflect.TypeFor[redis.PoolStats]().FieldByName("PipelineStats")
	if !ok || !field.Type.ConvertibleTo(reflect.TypeFor[*redis.PoolStats]()) {
		return -1
	}
	return field.Index[0]
}()

// pipelineStats returns the figures of the client's separate pool for pipelines, or nil.
func pipelineStats(stats *redis.PoolStats) *redis.PoolStats {
	if pipelineStatsAt < 0 {
		return nil
	}
	return (*redis.PoolStats)(reflect.ValueOf(stats).Elem().Field(pipelineStatsAt).UnsafePointer())
}
