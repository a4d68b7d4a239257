package filestore

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"io"
	"path/filepath"
	"sync"
	"time"
)

// A value's file is a header and then the value. Numbers are big-endian.
//
//	0   "rcf1"
//	4   the boot in which it was written
//	12  when it expires, in Unix milliseconds
//	20  the value's length
//	28  the value's CRC-32C
const (
	magic      = "rcf1"
	headerSize = 32
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// bootID differs each time that the host starts.
type bootID [8]byte

func currentBoot() (bootID, error) {
	name, err := bootName()
	sum := sha256.Sum256([]byte(name))
	return bootID(sum[:]), err
}

// location is where a key's file is. Its name is a hash, since a key may hold any
// character and a file system may ignore case.
type location struct {
	shard int
	name  string
}

func locate(key string) location {
	sum := sha256.Sum256([]byte(key))
	return location{int(sum[0]) % shardCount, hex.EncodeToString(sum[1:17])}
}

func (s *Store) shardPath(index int) string { return s.path(location{shard: index}) }

func (s *Store) path(at location) string {
	const separator = string(filepath.Separator)
	return s.dir + separator + hex.EncodeToString([]byte{byte(at.shard)}) + separator + at.name
}

func encodeHeader(boot bootID, expires time.Time, value []byte) []byte {
	header := append([]byte(magic), boot[:]...)
	header = binary.BigEndian.AppendUint64(header, uint64(expires.Add(time.Millisecond-1).UnixMilli()))
	header = binary.BigEndian.AppendUint64(header, uint64(len(value)))
	return binary.BigEndian.AppendUint32(header, crc32.Checksum(value, castagnoli))
}

// isLive reports whether data starts with the header of a value that was written in this
// boot and has not expired.
func isLive(data []byte, boot bootID) bool {
	return len(data) >= headerSize && string(data[:4]) == magic && bootID(data[4:]) == boot &&
		time.Now().UnixMilli() < expiry(data)
}

func expiry(header []byte) int64 { return int64(binary.BigEndian.Uint64(header[12:])) }

// content is what a file holds. The value is nil if the file is expired or damaged.
type content struct {
	value   []byte
	expires int64
}

// Most files fit in one of these buffers, and then take a single read.
var buffers = sync.Pool{New: func() any { return new([16 << 10]byte) }}

func readContent(f readOnlyFile, boot bootID) (content, error) {
	buffer := buffers.Get().(*[16 << 10]byte)
	defer buffers.Put(buffer)

	n, err := f.Read(buffer[:])
	if err != nil && !errors.Is(err, io.EOF) {
		return content{}, err
	}
	if !isLive(buffer[:n], boot) {
		return content{}, nil
	}
	value := buffer[headerSize:n]
	if length := binary.BigEndian.Uint64(buffer[20:]); length <= uint64(len(value)) {
		value = bytes.Clone(value)
	} else if value, err = readRest(f, value, length); err != nil {
		return content{}, err
	}
	if len(value) == 0 || crc32.Checksum(value, castagnoli) != binary.BigEndian.Uint32(buffer[28:]) {
		return content{}, nil
	}
	return content{value, expiry(buffer[:])}, nil
}

// readRest completes a value of which start has been read. It returns nil if the file's
// size disagrees with length.
func readRest(f readOnlyFile, start []byte, length uint64) ([]byte, error) {
	size, err := f.Size()
	if err != nil || uint64(size-headerSize) != length {
		return nil, err
	}
	value := make([]byte, length)
	_, err = io.ReadFull(f, value[copy(value, start):])
	return value, err
}
