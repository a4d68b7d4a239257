package scope

import (
	"cmp"
	"slices"
	"strings"
)

// Match reports whether an escaped path has the shape of a pattern, and returns
// the decoded parameters. It knows no constraints, and takes a parameter to run
// to the end of its segment.
func Match(pattern, path string) (map[string]string, bool) {
	params := map[string]string{}
	pattern, path = strings.TrimPrefix(pattern, "/"), strings.TrimPrefix(path, "/")
	for pattern != "" {
		end := segmentEnd(pattern)
		want := pattern[:end]
		pattern = pattern[min(end+1, len(pattern)):]
		got, rest, _ := strings.Cut(path, "/")
		parsed := splitPattern(want)
		if len(parsed) == 0 {
			continue
		}
		if !isVariable(parsed[0]) {
			if parsed[0] != fold(got) {
				return nil, false
			}
			path = rest
			continue
		}
		if endsInWildcard(parsed) {
			got, rest = path, ""
		} else if got == "" && !strings.HasSuffix(want, "?") {
			return nil, false
		}
		start := strings.IndexAny(want, ":{*+")
		if start < 0 || start > len(got) || fold(got[:start]) != fold(want[:start]) {
			return nil, false
		}
		name := want[start+1:]
		if n := strings.IndexAny(name, ":}.?<"); n >= 0 {
			name = name[:n]
		}
		name = cmp.Or(name, want[start:start+1]) // a bare wildcard goes by its sign
		params[name], path = unescape(got[start:]), rest
	}
	return params, path == ""
}

// Reaches reports whether invalidating a path or a pattern may drop what another pattern has matched.
func Reaches(route, pattern string) bool {
	want, have := splitPattern(route), splitPattern(pattern)
	isPath := !slices.ContainsFunc(want, isVariable)
	for i, segment := range want {
		switch {
		case i == len(have):
			return false
		case endsInWildcard(have[:i+1]):
			return true
		case segment != have[i] && (!isPath || !isVariable(have[i])):
			return false
		}
	}
	return true
}
