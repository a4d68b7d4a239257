module github.com/routecache/routecache/core

go 1.25.0
