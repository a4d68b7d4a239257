module github.com/routecache/routecache/stores/redis

go 1.25.0

require (
	github.com/redis/go-redis/v9 v9.19.0
	github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000
)

require (
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	go.uber.org/atomic v1.11.0 // indirect
)

replace github.com/routecache/routecache/core => ../../core
