module github.com/routecache/routecache/metrics/otel

go 1.25.0

require (
	github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000
	go.opentelemetry.io/otel v1.24.0
	go.opentelemetry.io/otel/metric v1.24.0
	go.opentelemetry.io/otel/trace v1.24.0
)

require (
	github.com/go-logr/logr v1.4.1 // indirect
	github.com/go-logr/stdr v1.2.2 // indirect
)

replace github.com/routecache/routecache/core => ../../core
