module github.com/routecache/routecache/adapters/chi

go 1.25.0

require github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000

require github.com/go-chi/chi/v5 v5.5.0

replace github.com/routecache/routecache/core => ../../core
