package httpspec

import (
	"iter"
	"strings"
)

// ForwardedAddress yields the pairs in a line of Forwarded (RFC 7239) that describe the URL,
// which are all but "for" and "by". With each comes the number of its element, from 0.
// Quotes hide no separator, since they do not from every framework.
func ForwardedAddress(line string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for n, elements := 0, line; elements != ""; n++ {
			var pairs, pair string
			for pairs, elements, _ = strings.Cut(elements, ","); pairs != ""; {
				pair, pairs, _ = strings.Cut(pairs, ";")
				pair = Trim(pair)
				name, value, _ := strings.Cut(pair, "=")
				node := (SameName(name, "for") || SameName(name, "by")) && !strings.Contains(value, "=")
				if pair != "" && !node && !yield(n, pair) {
					return
				}
			}
		}
	}
}
