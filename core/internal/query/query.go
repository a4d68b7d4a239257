// Package query puts a URL's query into the form that a key holds.
package query

import (
	"net/url"
	"slices"
	"strings"
)

// Names is a list of names, where a final "*" matches any ending.
type Names []string

// Match reports whether name is in the list.
func (n Names) Match(name string) bool {
	for _, want := range n {
		if prefix, open := strings.CutSuffix(want, "*"); name == want || open && strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

// Overlap reports whether some name matches both a and b, each of which may end in "*".
func Overlap(a, b string) bool {
	return Names{a}.Match(strings.TrimSuffix(b, "*")) || Names{b}.Match(strings.TrimSuffix(a, "*"))
}

// Rule says which parameters count. The zero Rule keeps all and sorts them.
type Rule struct {
	Keep, Ignore Names
	KeepOnly     bool // only Keep counts, even if it is empty
	Ordered      bool
}

type pair struct{ name, text string }

// Append appends the normal form of raw. Parameters are never re-encoded, so
// two queries that a handler could tell apart by value stay apart.
func (r *Rule) Append(dst []byte, raw string) []byte {
	filtered := r.KeepOnly || len(r.Ignore) > 0
	if raw == "" || !filtered && (r.Ordered || strings.IndexByte(raw, '&') < 0) {
		return append(dst, raw...)
	}
	// Some servers split at semicolons too, and would see parameters that the
	// rule never judged.
	if strings.IndexByte(raw, ';') >= 0 {
		return append(dst, raw...)
	}
	var stack [16]pair
	pairs := stack[:0]
	for text := range strings.SplitSeq(raw, "&") {
		name, _, _ := strings.Cut(text, "=")
		if decoded, err := url.QueryUnescape(name); err == nil {
			name = decoded
		}
		if (!r.KeepOnly || r.Keep.Match(name)) && !r.Ignore.Match(name) {
			pairs = append(pairs, pair{name, text})
		}
	}
	if !r.Ordered {
		slices.SortStableFunc(pairs, func(a, b pair) int { return strings.Compare(a.name, b.name) })
	}
	for i, p := range pairs {
		if i > 0 {
			dst = append(dst, '&')
		}
		dst = append(dst, p.text...)
	}
	return dst
}
