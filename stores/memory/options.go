package memorystore

import "fmt"

const (
	defaultMaxBytes = 64 << 20
	// minMaxBytes leaves room for an empty store's bookkeeping and a few entries.
	minMaxBytes = 2 << 10
)

// Option configures a [Store].
type Option func(*config)

type config struct {
	maxBytes int64
}

// MaxBytes sets the store's budget, 64 MiB by default. It covers values, keys,
// the engine's epochs and the store's own bookkeeping. [New] panics if n is
// below 2 KiB.
func MaxBytes(n int64) Option {
	return func(c *config) { c.maxBytes = n }
}

func configure(opts []Option) config {
	c := config{maxBytes: defaultMaxBytes}
	for _, opt := range opts {
		if opt == nil {
			panic("memorystore: nil option")
		}
		opt(&c)
	}
	if c.maxBytes < minMaxBytes {
		panic(fmt.Sprintf("memorystore: MaxBytes(%d): the budget is in bytes and must be at least %d", c.maxBytes, minMaxBytes))
	}
	return c
}
