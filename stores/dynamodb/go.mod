module github.com/routecache/routecache/stores/dynamodb

go 1.25.0

require (
	github.com/aws/aws-sdk-go-v2 v1.47.4
	github.com/aws/aws-sdk-go-v2/service/dynamodb v1.72.1
	github.com/aws/smithy-go v1.28.6
	github.com/routecache/routecache/core v0.0.0-00010101000000-000000000000
	golang.org/x/sync v0.18.0
)

require (
	github.com/aws/aws-sdk-go-v2/internal/configsources v1.5.7 // indirect
	github.com/aws/aws-sdk-go-v2/internal/endpoints/v2 v2.8.7 // indirect
	github.com/aws/aws-sdk-go-v2/service/internal/accept-encoding v1.13.22 // indirect
	github.com/aws/aws-sdk-go-v2/service/internal/endpoint-discovery v1.13.7 // indirect
)

replace github.com/routecache/routecache/core => ../../core
