package probe

import (
	"strings"
	"testing"
)

func TestPath(t *testing.T) {
	for want, paths := range map[bool]string{
		true: `/healthz /healthz/etcd /shop/readyz /livez /health /Health/ /_health /health.json /health/ready /healthcheck /ping /status /metrics
			/api/v1/health /internal/metrics /-/healthy /_ah/health /__heartbeat__ /actuator/health /debug/vars /debug/pprof/*name`,
		false: `/ /* /api /users/:id/metrics /orders/{id}/status /topics/health /health/articles /health/:id /status/200 /live/scores /debug /healthy-food`,
	} {
		for path := range strings.FieldsSeq(paths) {
			if Path(path) != want {
				t.Errorf("%s gives %v", path, !want)
			}
		}
	}
}
