package scope

import (
	"net/url"
	"regexp"
	"strings"
	"unicode/utf8"
)

// What stands for a variable in a parsed pattern. A literal segment is lower
// case, so it cannot hold either.
const (
	parameter = "P"
	wildcard  = "W"
)

func isVariable(segment string) bool {
	return strings.HasSuffix(segment, parameter) || strings.HasSuffix(segment, wildcard)
}

func endsInWildcard(pattern []string) bool {
	return len(pattern) > 0 && strings.HasSuffix(pattern[len(pattern)-1], wildcard)
}

// Open reports whether a pattern ends in a wildcard, and so may hide a router.
func Open(pattern string) bool { return endsInWildcard(splitPattern(pattern)) }

// splitPath appends the segments of an escaped path, folded so that every
// spelling that some router takes for one resource gives the same segments.
func splitPath(segments []string, path string) []string {
	for segment := range strings.SplitSeq(fold(path), "/") {
		switch segment {
		case "", ".":
		case "..":
			segments = segments[:max(len(segments)-1, 0)]
		default:
			segments = append(segments, segment)
		}
	}
	return segments
}

var escapes = regexp.MustCompile(`(%[[:xdigit:]]{2})+`)

// unescape decodes the valid escapes, and leaves the others.
func unescape(s string) string {
	if decoded, err := url.PathUnescape(s); err == nil {
		return decoded
	}
	return escapes.ReplaceAllStringFunc(s, unescape)
}

// fold decodes the valid escapes and lowers the case.
func fold(s string) string {
	if s = unescape(s); utf8.ValidString(s) {
		return strings.ToLower(s)
	}
	out := []byte(s) // ToLower would merge all invalid bytes
	for i, c := range out {
		if 'A' <= c && c <= 'Z' {
			out[i] = c + 'a' - 'A'
		}
	}
	return string(out)
}

// splitPattern returns the segments of a pattern in any router's syntax. A
// segment with a variable keeps only the text before it, since routers differ
// on where a name ends.
func splitPattern(pattern string) (segments []string) {
	for pattern != "" {
		start := 0
		for ; start < len(pattern) && isText(pattern[start:]); start++ {
			if pattern[start] == '\\' && start+1 < len(pattern) {
				pattern = pattern[:start] + pattern[start+1:]
			}
		}
		literal, rest := pattern[:start], pattern[start:]
		if rest == "" || rest[0] == '?' {
			return splitPath(segments, literal)
		}
		end := segmentEnd(rest)
		switch variable := rest[:end]; {
		case variable == "" || variable == "{$}":
			segments = splitPath(segments, literal)
		case variable[0] == '*' || variable[0] == '+' || strings.HasSuffix(variable, "...}"):
			segments = append(segments, fold(literal)+wildcard)
		default:
			segments = append(segments, fold(literal)+parameter)
		}
		pattern = rest[min(end+1, len(rest)):]
	}
	return segments
}

// isText reports whether s starts with plain text, or a backslash that makes it so.
func isText(s string) bool {
	last := len(s) == 1 || s[1] == '/'
	return strings.IndexByte("/:{*+?", s[0]) < 0 || s[0] == ':' && last || s[0] == '+' && !last
}

// segmentEnd finds the first slash outside a {name:regexp} or a <constraint>.
func segmentEnd(s string) int {
	braces, constraint := 0, false
	for i := range len(s) {
		switch s[i] {
		case '{':
			braces++
		case '}':
			braces = max(braces-1, 0)
		case '<':
			constraint = braces == 0
		case '>':
			constraint = false
		case '/':
			if braces == 0 && !constraint {
				return i
			}
		}
	}
	return len(s)
}
