module github.com/routecache/routecache/stores/memory

go 1.25.0

require github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/core => ../../core
