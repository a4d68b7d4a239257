module github.com/routecache/routecache/stores/memcache

go 1.25.0

require github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000

require github.com/bradfitz/gomemcache v0.0.0-20260422231931-4d751bb6e37c

replace github.com/routecache/routecache/core => ../../core
