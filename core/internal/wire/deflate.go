package wire

import (
	"bytes"
	"compress/flate"
	"io"
	"sync"
)

const (
	// Below minDeflate, inflating costs a hit more than the bytes saved are worth.
	minDeflate = 4096
	// MaxDeflated is the largest body that is compressed.
	MaxDeflated = 64 << 20
	// maxRatio is the most that DEFLATE can shrink anything.
	maxRatio = 1032
)

var (
	deflaters = sync.Pool{New: func() any {
		w, _ := flate.NewWriter(nil, flate.BestSpeed) // fails only on a bad level
		return w
	}}
	inflaters = sync.Pool{New: func() any { return flate.NewReader(nil) }}
)

// deflate returns nil unless it saves a fifth of the size.
func deflate(body []byte) []byte {
	if len(body) < minDeflate || len(body) > MaxDeflated {
		return nil
	}
	var out bytes.Buffer
	w := deflaters.Get().(*flate.Writer)
	defer deflaters.Put(w)
	w.Reset(&out)
	if _, err := w.Write(body); err != nil || w.Close() != nil || out.Len() > len(body)/5*4 {
		return nil
	}
	return out.Bytes()
}

// inflate returns nil unless packed holds size bytes.
func inflate(packed []byte, size int) []byte {
	if size/maxRatio > len(packed) {
		return nil
	}
	r := inflaters.Get().(io.ReadCloser)
	defer inflaters.Put(r)
	if r.(flate.Resetter).Reset(bytes.NewReader(packed), nil) != nil {
		return nil
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return nil
	}
	return body
}
