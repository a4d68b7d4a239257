package otelrc

import (
	"context"
	"strconv"
	"unicode/utf8"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	routecache "github.com/routecache/routecache/core"
)

// valuesRoute is the route under which the engine counts calls for values.
const valuesRoute = "(values)"

var outcomes = map[routecache.Outcome]string{
	routecache.OutcomeHit: "hit", routecache.OutcomeMiss: "miss", routecache.OutcomeStale: "stale",
	routecache.OutcomeBypass: "bypass", routecache.OutcomeRetry: "retry",
}

// outcomeOf is the outcome that the metrics count a request under.
func outcomeOf(event *routecache.Event) string {
	if event.Coalesced && event.Outcome == routecache.OutcomeHit {
		return "coalesced"
	}
	return outcomes[event.Outcome]
}

// annotate says on the caller's span how it was served.
func annotate(ctx context.Context, event *routecache.Event) {
	span := trace.SpanFromContext(ctx)
	if !span.IsRecording() {
		return
	}
	attributes := append(make([]attribute.KeyValue, 0, 4), outcomeKey.String(outcomeOf(event)))
	if event.Coalesced {
		attributes = append(attributes, coalescedKey.Bool(true))
	} else if tier := event.Tier.String(); tier != "" {
		attributes = append(attributes, tierKey.String(tier))
	}
	if event.Reason != "" {
		attributes = append(attributes, reasonKey.String(event.Reason))
	}
	if event.Route == valuesRoute {
		// One span may ask for many values, and its attributes are about its response.
		span.AddEvent("routecache.fetch", trace.WithAttributes(attributes...))
		return
	}
	span.SetAttributes(append(attributes, routeAttribute(event.Route))...)
}

func routeAttribute(route string) attribute.KeyValue {
	if !utf8.ValidString(route) {
		route = strconv.Quote(route) // OTLP refuses a whole batch for one invalid string
	}
	return routeKey.String(route)
}
