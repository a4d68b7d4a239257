package routecache

import (
	"bytes"
	"fmt"
	"reflect"
	"time"

	"github.com/routecache/routecache/core/internal/exactjson"
	"github.com/routecache/routecache/core/internal/httpspec"
)

// MaxAge takes a stored value only if it was loaded at most d ago. MaxAge(0) forces a
// load.
func MaxAge(d time.Duration) Option {
	return set("MaxAge", func(c *config) *httpspec.Delta { return &c.maxAge }, httpspec.Delta{Set: true, Value: d}).
		requireDuration(d)
}

// Retry calls a failing loader up to n more times, pausing for backoff before the first
// and twice as long before each next. An error marked by [CacheError] is not retried.
func Retry(n int, backoff time.Duration) Option {
	o := &option{
		name:  "Retry",
		apply: func(c *config) { c.retries, c.backoff = n, backoff },
		reset: func(c *config) { c.retries, c.backoff = 0, 0 },
	}
	return o.require(n >= 0, "the count is negative").requireDuration(backoff)
}

// Codec stores values of type T by these functions instead of as JSON. Given to [New]
// it leaves other types to JSON; given to a call for another type it is an error.
// decode gets its own copy of the bytes.
func Codec[T any](encode func(T) ([]byte, error), decode func([]byte) (T, error)) Option {
	return extend("Codec", func(c *config) *[]valueCodec { return &c.codecs }, []valueCodec{codec[T]{encode, decode, true}}).
		require(encode != nil && decode != nil, "a function is nil")
}

// valueCodec is a codec[T] for some T.
type valueCodec interface{ valueType() reflect.Type }

type codec[T any] struct {
	encode func(T) ([]byte, error)
	decode func([]byte) (T, error)
	custom bool // it may keep or change the bytes
}

// read decodes bytes that it leaves alone. They may come from another release of the
// program, and be read on the engine's goroutines, so a decoder's panic is an error.
func (c codec[T]) read(data []byte) (value T, err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("panic: %v", v)
		}
	}()
	if c.custom {
		data = bytes.Clone(data)
	}
	return c.decode(data)
}

func (codec[T]) valueType() reflect.Type { return reflect.TypeFor[T]() }

// codecFor returns the last codec for T in cfg, whose first codecs are the engine's.
func codecFor[T any](cfg, defaults *config) (codec[T], error) {
	for i := len(cfg.codecs) - 1; i >= 0; i-- {
		if c, ok := cfg.codecs[i].(codec[T]); ok {
			return c, nil
		}
		if i >= len(defaults.codecs) {
			return codec[T]{}, fmt.Errorf("the Codec is for %v, not %v", cfg.codecs[i].valueType(), reflect.TypeFor[T]())
		}
	}
	return codec[T]{
		encode: func(v T) ([]byte, error) { return exactjson.Marshal(&v) },
		decode: func(data []byte) (v T, err error) {
			err = exactjson.Unmarshal(data, &v)
			return v, err
		},
	}, nil
}
