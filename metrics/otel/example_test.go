package otelrc_test

import (
	"log"

	"go.opentelemetry.io/otel/attribute"

	routecache "github.com/routecache/routecache/core"
	otelrc "github.com/routecache/routecache/metrics/otel"
)

func ExampleInstrument() {
	var engine *routecache.Engine // from routecache.New

	stop, err := otelrc.Instrument(engine, otelrc.Attributes(attribute.String("cache", "pages")))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = stop() }()
}
