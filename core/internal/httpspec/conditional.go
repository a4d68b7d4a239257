package httpspec

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// NoneMatch reports whether one line of If-None-Match names etag, by the weak
// comparison, or is "*".
func NoneMatch(line, etag string) bool {
	etag = strings.ReplaceAll(etag, `\`, `\\`) // in a tag, a backslash escapes nothing
	for tag := range Members(strings.ReplaceAll(line, `\`, `\\`)) {
		if tag == "*" || etag != "" && strings.TrimPrefix(tag, "W/") == strings.TrimPrefix(etag, "W/") {
			return true
		}
	}
	return false
}

// Range says how to answer a Range field.
type Range int

// The ways to answer.
const (
	Whole         Range = iota // the field is invalid, or asks for several parts
	Part                       // 206
	Unsatisfiable              // 416
)

// ParseRange reads a Range field for a body of size bytes. For Part it returns
// the bounds of the slice to send.
func ParseRange(field string, size int) (kind Range, from, to int) {
	unit, set, _ := strings.Cut(Trim(field), "=")
	first, last, dashed := strings.Cut(Trim(set), "-")
	start, hasStart := digits(first)
	end, hasEnd := digits(last)
	switch {
	case !strings.EqualFold(unit, "bytes") || !dashed || size == 0,
		!hasStart && (first != "" || !hasEnd), !hasEnd && last != "", hasStart && hasEnd && end < start:
		return Whole, 0, 0
	case !hasStart && end == 0, start >= int64(size):
		return Unsatisfiable, 0, 0
	case !hasStart:
		return Part, int(max(int64(size)-end, 0)), size
	case !hasEnd:
		return Part, int(start), size
	}
	return Part, int(start), int(min(end+1, int64(size)))
}

// Length returns the size of the whole body that a response's header states, or -1.
func Length(h http.Header) int64 {
	for _, line := range h["Content-Range"] {
		if n, ok := completeLength(line); ok {
			return n
		}
	}
	for _, line := range h["Content-Length"] {
		if n, err := strconv.ParseInt(line, 10, 64); err == nil {
			return n
		}
	}
	return -1
}

// completeLength returns the size of the whole that a Content-Range states, if it counts bytes.
func completeLength(field string) (int64, bool) {
	_, length, _ := strings.Cut(field, "/")
	n, ok := digits(Trim(length))
	return n, ok && InBytes(field)
}

// InBytes reports whether the unit of a Range, Content-Range or Accept-Ranges is bytes.
// Some APIs page their lists with another.
func InBytes(field string) bool {
	unit, _, _ := strings.Cut(Trim(field), "=")
	unit, _, _ = strings.Cut(unit, " ")
	return strings.EqualFold(unit, "bytes")
}

// CoversAll reports whether a Content-Range is that of a whole body.
func CoversAll(field string) bool {
	size, ok := completeLength(field)
	return ok && field == fmt.Sprintf("bytes 0-%d/%d", size-1, size)
}
