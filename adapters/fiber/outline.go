package fiberrc

import (
	"regexp"
	"strings"
)

// outline is the literal text of a pattern. Most patterns have nothing else but parameters that
// take one whole segment, and their outline shows whether a path matches at a fraction of the
// mirror's cost.
type outline struct {
	texts []string // around the parameters
	whole bool     // or texts has just a prefix of the pattern
}

var (
	plainPattern = regexp.MustCompile(`^(/[\w.-]+|/:\w+)+$`)
	parameter    = regexp.MustCompile(`:\w+`)
	plainPrefix  = regexp.MustCompile(`^(/[\w.-]*\w)*`)
)

func outlineOf(pattern string) outline {
	if plainPattern.MatchString(pattern) {
		return outline{parameter.Split(pattern, -1), true}
	}
	return outline{[]string{plainPrefix.FindString(pattern)}, false}
}

// differs rules out most routes of a large app by one letter, since their prefixes start alike.
func (o *outline) differs(path string) bool {
	text := o.texts[0]
	i := len(text) - 2 // the last is often a slash
	return i >= 0 && (i >= len(path) || path[i]|0x20 != text[i]|0x20)
}

// mayMatch is exact if o is whole. The path must not end in a slash.
func (o *outline) mayMatch(path string, caseSensitive bool) bool {
	for i, text := range o.texts {
		if i > 0 {
			value, _, _ := strings.Cut(path, "/")
			if path = path[len(value):]; value == "" {
				return false
			}
		}
		n := len(text)
		if len(path) < n || path[:n] != text && (caseSensitive || !strings.EqualFold(path[:n], text)) {
			return false
		}
		path = path[n:]
	}
	return path == "" || !o.whole
}

// obvious returns the route that is to answer, if no routing is needed to tell. That is the
// running one, at an index, or the first after it whose outline settles that it matches path.
func (m *mirror) obvious(path string, at int) *entry {
	if at >= 0 && !m.entries[at].use {
		return &m.entries[at]
	}
	if path == "" || path[len(path)-1] == '/' {
		return nil
	}
	for i := at + 1; i < len(m.entries); i++ {
		switch e := &m.entries[i]; {
		case e.use, e.differs(path), !e.mayMatch(path, m.caseSensitive):
		case e.whole:
			return e
		default:
			return nil
		}
	}
	return nil
}
