module github.com/routecache/routecache/conformance

go 1.25.0

require github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/core => ../core

require github.com/routecache/routecache/stores/memory v0.0.0-00010101000000-000000000000

replace github.com/routecache/routecache/stores/memory => ../stores/memory
