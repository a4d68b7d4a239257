// Package query puts a URL's query into the form that a key holds.
package query

import (
	"iter"
	"net/url"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/secret"
)

// Names is a list of names, where a final "*" matches any ending.
type Names []string

// Match reports whether name is in the list.
func (n Names) Match(name string) bool {
	return slices.ContainsFunc(n, func(want string) bool {
		prefix, open := strings.CutSuffix(want, "*")
		return name == want || open && strings.HasPrefix(name, prefix)
	})
}

// Overlap reports whether some name matches both a and b, each of which may end in "*".
func Overlap(a, b string) bool {
	return Names{a}.Match(strings.TrimSuffix(b, "*")) || Names{b}.Match(strings.TrimSuffix(a, "*"))
}

// Rule says which parameters count. The zero Rule keeps all and sorts them.
type Rule struct {
	Keep, Ignore Names
	KeepOnly     bool // only Keep and what looks like a credential count
	Ordered      bool
}

type pair struct{ name, text string }

// Append appends the normal form of raw. Parameters are never re-encoded, so
// two queries that a handler could tell apart by value stay apart.
func (r *Rule) Append(dst []byte, raw string) []byte {
	// Some servers split at semicolons too, and would see parameters that the
	// rule never judged.
	if raw == "" || !r.Filters() && (r.Ordered || strings.IndexByte(raw, '&') < 0) || strings.IndexByte(raw, ';') >= 0 {
		return append(dst, raw...)
	}
	var stack [16]pair
	pairs := stack[:0]
	for text := range strings.SplitSeq(raw, "&") {
		if name := nameOf(text); r.keeps(name) {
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

// Filters reports whether the rule leaves out any parameter.
func (r *Rule) Filters() bool { return r.KeepOnly || len(r.Ignore) > 0 }

func (r *Rule) keeps(name string) bool {
	return (!r.KeepOnly || r.Keep.Match(name)) && !r.Ignore.Match(name) || r.keepsCredential(name)
}

// keepsCredential reports whether name looks like a credential that Ignore does not name.
func (r *Rule) keepsCredential(name string) bool { return secret.Param(name) && !r.Ignore.name(name) }

// name is Match, except that a lone "*" names nothing.
func (n Names) name(name string) bool {
	return slices.ContainsFunc(n, func(want string) bool { return want != "*" && Names{want}.Match(name) })
}

// Credential returns the name of a parameter of raw that looks like a credential, unless the rule names it.
func (r *Rule) Credential(raw string) string {
	for text := range strings.SplitSeq(raw, "&") {
		for part := range strings.SplitSeq(text, ";") {
			if name := nameOf(part); r.keepsCredential(name) && !r.Keep.name(name) {
				return name
			}
		}
	}
	return ""
}

// Dropped yields the decoded name and the whole text of each parameter that Append leaves out.
func (r Rule) Dropped(raw string) iter.Seq2[string, string] {
	return func(yield func(name, text string) bool) {
		if !r.Filters() || strings.IndexByte(raw, ';') >= 0 {
			return
		}
		for rest, text := raw, ""; rest != ""; {
			text, rest, _ = strings.Cut(rest, "&")
			if name := nameOf(text); text != "" && !r.keeps(name) && !yield(name, text) {
				return
			}
		}
	}
}

func nameOf(text string) string {
	name, _, _ := strings.Cut(text, "=")
	if decoded, err := url.QueryUnescape(name); err == nil {
		return decoded
	}
	return name
}
