package values_test

import (
	"context"
	"errors"
	"testing"
	"time"
	"unsafe"

	routecache "github.com/routecache/routecache/core"
)

// Fiber hands out strings whose memory it reuses for the next request.
func TestCallersStringsMayBeReused(t *testing.T) {
	inMemory(t, func(c *cluster) {
		buffer := []byte("a")
		reused := unsafe.String(&buffer[0], 1)
		var loaded []string
		load := func(ctx context.Context, keys []string) (map[string]int, error) {
			time.Sleep(time.Second)
			loaded = append(loaded, keys[0]+".")
			return map[string]int{keys[0]: 1}, errors.Join(routecache.SetNote(ctx, reused), routecache.AddTags(ctx, reused))
		}
		fetch := func() {
			buffer[0] = 'a'
			_, err := routecache.FetchMany(c.Context(), c.a, []string{reused}, load,
				routecache.Tags(reused), routecache.TTL(time.Minute), routecache.StaleWhileRevalidate(time.Hour))
			c.ok(err)
			buffer[0] = 'b'
		}
		fetch()
		info := c.inspect(c.a, "a")
		c.equal("the note and tags", []any{info.Note, info.Tags}, "[a [a]]")

		time.Sleep(time.Minute)
		fetch()
		c.ok(c.a.Close())
		c.equal("the keys loaded", loaded, "[a. a.]")
	})
}
