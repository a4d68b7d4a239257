// Package httpspec parses the header fields that RFC 9110, 9111, 5861 and 9213
// give a cache to act on. It does no I/O.
package httpspec

import (
	"iter"
	"net/http"
	"slices"
	"strings"
)

// SameName reports whether two field names differ at most in case.
func SameName(a, b string) bool { return len(a) == len(b) && sameLetters(a, b) }

// sameLetters tries the last letter first, since many names of one length start alike.
func sameLetters(a, b string) bool {
	if last := len(a) - 1; last >= 0 && (a[last]^b[last])&^0x20 != 0 {
		return false
	}
	return a == b || strings.EqualFold(a, b)
}

// Canonical returns h, or a copy if some name in it is not canonical.
func Canonical(h http.Header) http.Header {
	for name := range h {
		if http.CanonicalHeaderKey(name) == name {
			continue
		}
		out := make(http.Header, len(h))
		for name, lines := range h {
			name = http.CanonicalHeaderKey(name)
			out[name] = append(out[name], lines...)
		}
		return out
	}
	return h
}

// LengthBit lets a name be told from a set of others in one step, most of the time.
func LengthBit(name string) uint64 { return 1 << (len(name) & 63) }

// Trim removes optional whitespace.
func Trim(s string) string { return strings.Trim(s, " \t") }

// cut returns the first member of a comma-separated list, which may be empty,
// and the rest. A comma inside a quoted string does not separate. A quote that
// never closes is plain text, so that it cannot hide the members after it.
func cut(list string) (member, rest string) {
	for i := 0; i < len(list); i++ {
		switch list[i] {
		case ',':
			return Trim(list[:i]), list[i+1:]
		case '"':
			for j := i + 1; j < len(list); j++ {
				if list[j] == '\\' {
					j++
				} else if list[j] == '"' {
					i = j
					break
				}
			}
		}
	}
	return Trim(list), ""
}

// Members yields the members of a list that spans lines, skipping empty ones.
func Members(lines ...string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, rest := range lines {
			for rest != "" {
				var member string
				if member, rest = cut(rest); member != "" && !yield(member) {
					return
				}
			}
		}
	}
}

// Lists reports whether a list that spans lines has a name, in any case.
func Lists(lines []string, name string) bool {
	for member := range Members(lines...) {
		if SameName(member, name) {
			return true
		}
	}
	return false
}

// IsToken reports whether s is a token, as a field name must be.
func IsToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r) })
}

// HopByHop reports whether a field, by its canonical name, concerns only one
// connection (RFC 9111, section 3.1).
func HopByHop(name string, connection []string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade",
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization":
		return true
	}
	return Lists(connection, name)
}

// HidesFields reports whether one line of a request's Connection names a field that
// is otherwise end to end.
func HidesFields(line string) bool {
	for member := range Members(line) {
		if !slices.ContainsFunc(connectionOptions, func(option string) bool { return strings.EqualFold(member, option) }) {
			return true
		}
	}
	return false
}

var connectionOptions = []string{"keep-alive", "close", "upgrade", "te", "http2-settings"}

// MediaType returns a Content-Type without its parameters.
func MediaType(value string) string {
	mediaType, _, _ := strings.Cut(value, ";")
	return Trim(mediaType)
}

// Streaming reports whether a Content-Type is one that is sent as it happens.
func Streaming(contentType string) bool {
	const grpc = "application/grpc"
	mediaType := MediaType(contentType)
	return SameName(mediaType, "text/event-stream") || SameName(mediaType, "multipart/x-mixed-replace") ||
		SameName(mediaType[:min(len(mediaType), len(grpc))], grpc)
}

// Sequence reports whether a Content-Type is a series of records, which is a
// stream if it is flushed.
func Sequence(contentType string) bool {
	subtype, ok := strings.CutPrefix(strings.ToLower(MediaType(contentType)), "application/")
	return ok && slices.Contains([]string{"x-ndjson", "ndjson", "jsonl", "json-seq", "stream+json"}, subtype)
}

// Weighted returns the name in a member of a list such as Accept-Encoding, and whether its weight allows that.
func Weighted(member string) (name string, allowed bool) {
	name, parameter, _ := strings.Cut(member, ";")
	key, weight, _ := strings.Cut(parameter, "=")
	return Trim(name), !strings.EqualFold(Trim(key), "q") || strings.Trim(Trim(weight), "0.") != ""
}
