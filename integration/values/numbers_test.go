package values_test

import (
	"testing"

	routecache "github.com/routecache/routecache/core"
)

func TestLargeNumbersStayExact(t *testing.T) {
	onEveryStore(t, func(c *cluster) {
		const id = int64(9007199254740993)
		load := constant(map[string]any{"id": id, "rows": []any{id, 2}})
		for i := range 2 { // the miss, and another node's hit
			got, err := routecache.Fetch(c.Context(), c.either(i), "order", load)
			c.ok(err)
			c.equal("the value", got, map[string]any{"id": id, "rows": []any{id, 2.0}})
		}
	})
}
