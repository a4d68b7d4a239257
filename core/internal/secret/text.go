package secret

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"html"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/text"
)

// Text is part of a response, ready to be searched whether or not a URL, HTML, JSON or
// JavaScript has escaped what is sought.
type Text struct{ raw, plain string }

// NewText keeps raw, which must not change.
func NewText(raw []byte) Text { return Text{text.View(raw), unescape(text.View(raw))} }

// HasAny reports whether any of some strings is in one of the texts, without its escapes or as it is.
// Where 8 bytes stand, 4 of them start at a multiple of 5, so it compares only at pieces found there.
func HasAny(sought []string, texts ...Text) bool {
	const size, stride = 4, 5
	var pieces [1 << 12]uint8 // a bit for each place that a piece has in some form
	places := func(s string) *uint8 { return &pieces[binary.LittleEndian.Uint32([]byte(s[:size]))*0x9e3779b1>>20] }
	forms := formsOf(sought)
	for _, form := range forms {
		for place := range min(stride, len(form)-size+1) {
			*places(form[place:]) |= 1 << place
		}
	}
	has := func(s string) bool {
		for i := 0; i+size <= len(s); i += stride {
			for at, found := i, *places(s[i:]); found != 0 && at >= 0; at, found = at-1, found>>1 {
				if found&1 != 0 && startsWithAny(s[at:], forms) {
					return true
				}
			}
		}
		return slices.ContainsFunc(forms, func(form string) bool { return len(form) < size+stride-1 && strings.Contains(s, form) })
	}
	return slices.ContainsFunc(texts, func(t Text) bool { return has(t.plain) || len(t.raw) != len(t.plain) && has(t.raw) })
}

// formsOf returns strings with and without their escapes, sorted. It leaves out any that starts with another.
func formsOf(sought []string) []string {
	forms := append(lists.Map(sought, unescape), sought...)
	slices.Sort(forms)
	kept := forms[:0]
	for _, form := range forms {
		if len(kept) == 0 || !strings.HasPrefix(form, kept[len(kept)-1]) {
			kept = append(kept, form)
		}
	}
	return kept
}

func startsWithAny(s string, forms []string) bool {
	next, equal := slices.BinarySearch(forms, s)
	return equal || next > 0 && strings.HasPrefix(s, forms[next-1])
}

// HasWord reports whether s is in the text, with no letter or digit on either side.
func (t Text) HasWord(s string) bool {
	joins := func(i int) bool { return i >= 0 && i < len(t.plain) && (isLetter(t.plain[i]) || isDigit(t.plain[i])) }
	for word, at := unescape(s), 0; word != ""; at++ {
		i := strings.Index(t.plain[at:], word)
		if i < 0 {
			break
		}
		if at += i; !joins(at-1) && !joins(at+len(word)) {
			return true
		}
	}
	return false
}

const (
	escapes = `%&\` // what one starts with
	// maxEscapes is how many layers are undone, as for a URL in a URL in an attribute.
	maxEscapes = 3
)

// unescape returns s without its escapes, and with a space for each plus.
func unescape(s string) string {
	for n := 0; n < maxEscapes && text.HasAny(s, "%", "&", `\`); n++ {
		out, rest := make([]byte, 0, len(s)), s
		for at := strings.IndexAny(rest, escapes); at >= 0; at = strings.IndexAny(rest, escapes) {
			plain, tail := cutEscape(rest[at:])
			out, rest = append(append(out, rest[:at]...), plain...), tail
		}
		if out = append(out, rest...); len(out) == len(s) {
			break
		}
		s = text.View(out)
	}
	return strings.ReplaceAll(s, "+", " ")
}

// cutEscape decodes the escape that s starts with, or else takes one byte as it is.
func cutEscape(s string) (plain, rest string) {
	const longestEntity = 10
	switch {
	case len(s) < 2:
	case s[0] == '%':
		if plain, err := url.PathUnescape(s[:min(len(s), 3)]); err == nil {
			return plain, s[3:]
		}
	case s[0] == '&':
		end := strings.IndexByte(s[:min(len(s), longestEntity)], ';') + 1
		if plain := html.UnescapeString(s[:end]); utf8.RuneCountInString(plain) == 1 {
			return plain, s[end:]
		}
	case s[1] == 'u', s[1] == 'x':
		if r, _, rest, err := strconv.UnquoteChar(s, 0); err == nil {
			return string(r), rest
		}
	case strings.IndexByte(`/\"'`, s[1]) >= 0:
		return s[1:2], s[2:]
	}
	return s[:1], s[1:]
}

// Decompress undoes the content codings of a body, which are in the order that they were
// applied. It reports false for an unknown coding, damage, or more than limit bytes.
func Decompress(body []byte, codings []string, limit int64) ([]byte, bool) {
	for _, coding := range slices.Backward(codings) {
		var r io.Reader
		var err error
		switch strings.ToLower(coding) {
		case "identity":
			continue
		case "gzip", "x-gzip":
			r, err = gzip.NewReader(bytes.NewReader(body))
		case "deflate":
			if r, err = zlib.NewReader(bytes.NewReader(body)); err != nil { // many servers omit the zlib frame
				r, err = flate.NewReader(bytes.NewReader(body)), nil
			}
		default:
			return nil, false
		}
		if err == nil {
			body, err = io.ReadAll(io.LimitReader(r, limit+1))
		}
		if err != nil || int64(len(body)) > limit {
			return nil, false
		}
	}
	return body, true
}
