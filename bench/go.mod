module github.com/routecache/routecache/bench

go 1.26.0

require github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/core => ../core

require github.com/routecache/routecache/stores/memory v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/stores/memory => ../stores/memory

require github.com/routecache/routecache/stores/redis v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/stores/redis => ../stores/redis

require github.com/routecache/routecache/stores/memcache v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/stores/memcache => ../stores/memcache

require github.com/routecache/routecache/adapters/gin v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/adapters/gin => ../adapters/gin

require github.com/routecache/routecache/adapters/chi v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/adapters/chi => ../adapters/chi

require github.com/routecache/routecache/adapters/echo v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/adapters/echo => ../adapters/echo

require github.com/routecache/routecache/adapters/echov5 v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/adapters/echov5 => ../adapters/echov5

require github.com/routecache/routecache/adapters/fiber v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/adapters/fiber => ../adapters/fiber

require github.com/routecache/routecache/adapters/fiberv3 v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/adapters/fiberv3 => ../adapters/fiberv3

require github.com/routecache/routecache/metrics/prometheus v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/metrics/prometheus => ../metrics/prometheus

require github.com/routecache/routecache/metrics/otel v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/metrics/otel => ../metrics/otel

require github.com/routecache/routecache/conformance v0.0.0-00010101000000-000000000000

require (
	github.com/hashicorp/golang-lru/v2 v2.0.7 // indirect
	github.com/maypok86/otter/v2 v2.4.0 // indirect
)

replace github.com/routecache/routecache/conformance => ../conformance
