package values

import (
	"bytes"
	"fmt"
	"reflect"

	"github.com/routecache/routecache/core/internal/exactjson"
)

// AnyCodec is a [Codec] of some type.
type AnyCodec interface{ valueType() reflect.Type }

// Codec turns values into bytes and back.
type Codec[T any] struct {
	encode func(T) ([]byte, error)
	decode func([]byte) (T, error)
	custom bool // it may keep or change the bytes
}

// CustomCodec returns a codec of the user's functions.
func CustomCodec[T any](encode func(T) ([]byte, error), decode func([]byte) (T, error)) Codec[T] {
	return Codec[T]{encode, decode, true}
}

func (Codec[T]) valueType() reflect.Type { return reflect.TypeFor[T]() }

// read decodes bytes that it leaves alone. They may come from another release of the
// program, and be read on the engine's goroutines, so a decoder's panic is an error.
func (c Codec[T]) read(data []byte) (value T, err error) {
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

// CodecFor returns the last of codecs that is for T, or else JSON. The first ofEngine of them are
// the engine's, which may be for other types.
func CodecFor[T any](codecs []AnyCodec, ofEngine int) (Codec[T], error) {
	for i := len(codecs) - 1; i >= 0; i-- {
		if c, ok := codecs[i].(Codec[T]); ok {
			return c, nil
		}
		if i >= ofEngine {
			return Codec[T]{}, fmt.Errorf("the Codec is for %v, not %v", codecs[i].valueType(), reflect.TypeFor[T]())
		}
	}
	return Codec[T]{
		encode: func(v T) ([]byte, error) { return exactjson.Marshal(&v) },
		decode: func(data []byte) (v T, err error) {
			err = exactjson.Unmarshal(data, &v)
			return v, err
		},
	}, nil
}
