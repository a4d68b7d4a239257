module github.com/routecache/routecache/stores/file

go 1.25.0

require (
	github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000
	golang.org/x/sys v0.15.0
)

replace github.com/routecache/routecache/core => ../../core
