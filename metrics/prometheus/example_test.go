package promrc_test

import (
	"github.com/prometheus/client_golang/prometheus"

	routecache "github.com/routecache/routecache/core"
	promrc "github.com/routecache/routecache/metrics/prometheus"
)

// Labels tell two engines apart in one registry.
func ExampleConstLabels() {
	var pages, prices *routecache.Engine // from routecache.New

	prometheus.MustRegister(
		promrc.NewCollector(pages, promrc.ConstLabels(prometheus.Labels{"cache": "pages"})),
		promrc.NewCollector(prices, promrc.ConstLabels(prometheus.Labels{"cache": "prices"})),
	)
}
