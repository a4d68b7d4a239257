module github.com/routecache/routecache/integration/testservers

go 1.26.0
