package pgxrc

import (
	"bytes"
	"encoding/binary"
	"io"
	"sync"
)

const (
	// headerSize is that of every message from the server: a byte for its type, and its length.
	headerSize = 5
	dataRow    = 'D'
	// The tap gives up on a row whose primary key lies further in, and on further rows.
	maxRowPrefix, maxRows = 8 << 10, 64
	maxIDSize             = 36
)

// tap picks the primary keys out of the rows that the server sends, since pgx shows a tracer no
// rows. It passes all bytes on as they are.
type tap struct {
	source io.Reader

	// pgx may read on another goroutine while it closes a connection.
	mu sync.Mutex
	// message is the start of the current message, and remaining how much of its body is to come.
	message   []byte
	remaining int
	// place is the column to pick from rows of that width. With a width of zero, none is picked.
	place, width int
	ids          [][]byte
}

func (t *tap) watch(place, width int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.place, t.width, t.ids = place, width, nil
}

// stop returns the values that were picked since watch.
func (t *tap) stop() [][]byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	ids := t.ids
	t.width, t.ids = 0, nil
	return ids
}

func (t *tap) Read(p []byte) (int, error) {
	n, err := t.source.Read(p)
	t.mu.Lock()
	defer t.mu.Unlock()
	for data := p[:n]; len(data) > 0; {
		data = data[t.consume(data):]
	}
	return n, err
}

// consume takes what data has of the current message's header, or of its body.
func (t *tap) consume(data []byte) (n int) {
	if len(t.message) < headerSize {
		n = min(headerSize-len(t.message), len(data))
		if t.message = append(t.message, data[:n]...); len(t.message) < headerSize {
			return n
		}
		t.remaining = max(int(binary.BigEndian.Uint32(t.message[1:]))-4, 0)
	} else {
		n = min(t.remaining, len(data))
		if t.remaining -= n; t.wantsRow() {
			t.message = append(t.message, data[:min(n, maxRowPrefix-len(t.message))]...)
		}
	}
	if t.remaining == 0 {
		if t.wantsRow() {
			t.pick(t.message[headerSize:])
		}
		t.message = t.message[:0]
	}
	return n
}

func (t *tap) wantsRow() bool { return t.width > 0 && t.message[0] == dataRow && len(t.ids) < maxRows }

// pick reads the start of a row: a count of values, each of which has its length before it.
func (t *tap) pick(row []byte) {
	if len(row) < 2 || int(binary.BigEndian.Uint16(row)) != t.width {
		return
	}
	row = row[2:]
	for column := 0; len(row) >= 4; column++ {
		size := max(int(int32(binary.BigEndian.Uint32(row))), 0) // NULL is -1
		if row = row[4:]; size > len(row) {
			return
		}
		if column == t.place {
			if size <= maxIDSize {
				t.ids = append(t.ids, bytes.Clone(row[:size]))
			}
			return
		}
		row = row[size:]
	}
}

// decodings returns what a value is as text and in binary. A row does not say which it is in.
func decodings(value []byte) []any {
	forms := []any{string(value)}
	switch len(value) {
	case 2:
		return append(forms, int16(binary.BigEndian.Uint16(value)))
	case 4:
		return append(forms, int32(binary.BigEndian.Uint32(value)))
	case 8:
		return append(forms, int64(binary.BigEndian.Uint64(value)))
	case 16:
		return append(forms, [16]byte(value))
	}
	return forms
}
