package wire

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"unsafe"
)

const (
	magic      = "RC"
	format     = 1
	headerSize = len(magic) + 2 // with the version and the flags
	keyIDSize  = 4
	sumSize    = 4

	flagDeflated  = 1
	flagEncrypted = 2
)

var errUnreadable = errors.New("the entry is damaged, too large, in a newer format, or under another key")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type secret struct {
	id   [keyIDSize]byte
	aead cipher.AEAD
}

// Codec turns records into bytes and back. It is safe for concurrent use.
type Codec struct {
	compress bool
	secrets  []secret
}

// NewCodec returns a codec that encrypts with the first key, if there is one,
// and decrypts with any.
func NewCodec(compress bool, keys [][]byte) (*Codec, error) {
	c := &Codec{compress: compress}
	for i, key := range keys {
		block, err := aes.NewCipher(key)
		if err != nil {
			return nil, fmt.Errorf("StoreEncryption: key %d is %d bytes long, not 16, 24 or 32", i+1, len(key))
		}
		aead, err := cipher.NewGCMWithRandomNonce(block)
		if err != nil {
			return nil, err
		}
		sum := sha256.Sum256(append([]byte("routecache key id\x00"), key...))
		c.secrets = append(c.secrets, secret{[keyIDSize]byte(sum[:]), aead})
	}
	return c, nil
}

// checksum covers the store key too, so an entry is no good under another.
func checksum(key string, data []byte) uint32 {
	return crc32.Update(crc32.Checksum(unsafe.Slice(unsafe.StringData(key), len(key)), castagnoli), castagnoli, data)
}

// Encode returns the bytes to store under key.
func (c *Codec) Encode(key string, r *Record) []byte {
	body, flags := r.Body, byte(0)
	if c.compress {
		if packed := deflate(body); packed != nil {
			body, flags = packed, flagDeflated
		}
	}
	meta := r.appendMeta(make([]byte, 0, 512))
	out := make([]byte, 0, len(meta)+len(body)+len(r.Gzip)+48)
	out = append(append(out, magic...), format, flags)
	out = binary.AppendUvarint(out, uint64(len(r.Body)))
	for _, section := range [...][]byte{meta, body, r.Gzip} {
		out = append(binary.AppendUvarint(out, uint64(len(section))), section...)
	}
	if len(c.secrets) > 0 {
		out[headerSize-1] |= flagEncrypted
		s := c.secrets[0]
		sealed := slices.Concat(out[:headerSize], s.id[:])
		out = s.aead.Seal(sealed, nil, out[headerSize:], slices.Concat(sealed, []byte(key)))
	}
	return binary.BigEndian.AppendUint32(out, checksum(key, out))
}

// Decode reads what was stored under key into r, whose bodies may then share
// data's memory. A compressed body is inflated only up to maxBody bytes.
func (c *Codec) Decode(r *Record, key string, data []byte, maxBody int) error {
	end := len(data) - sumSize
	if end < headerSize || binary.BigEndian.Uint32(data[end:]) != checksum(key, data[:end]) {
		return errUnreadable
	}
	flags := data[headerSize-1]
	in := reader{data: data[headerSize:end], bad: string(data[:len(magic)]) != magic || data[len(magic)] != format}
	if len(c.secrets) > 0 { // the flags are authenticated too
		in.data, flags = c.open(key, data[:end]), flags&^flagEncrypted
	}
	size, meta := in.unsigned(), in.bytes()
	if r.Body, r.Gzip = in.bytes(), in.bytes(); flags == flagDeflated && size <= uint64(maxBody) {
		r.Body, flags = inflate(r.Body, int(size)), 0
	}
	if in.bad || flags != 0 || uint64(len(r.Body)) != size || !r.readMeta(meta) {
		return errUnreadable
	}
	if r.Kind == Failure && len(r.Gzip) > 0 { // how earlier releases wrote a Sealed record
		r.Kind, r.Body, r.Gzip = Sealed, r.Gzip, nil
	}
	return nil
}

// open returns nil unless data is encrypted with one of the keys.
func (c *Codec) open(key string, data []byte) []byte {
	const start = headerSize + keyIDSize
	for _, s := range c.secrets {
		if bytes.HasPrefix(data[headerSize:], s.id[:]) {
			if plain, err := s.aead.Open(nil, nil, data[start:], slices.Concat(data[:start], []byte(key))); err == nil {
				return plain
			}
		}
	}
	return nil
}
