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

	"github.com/routecache/routecache/core/internal/text"
)

// Text is part of a response, ready to be searched whether or not a URL, HTML, JSON or
// JavaScript has escaped what is sought.
type Text struct{ raw, plain string }

// NewText keeps raw, which must not change.
func NewText(raw []byte) Text { return Text{text.View(raw), unescape(text.View(raw))} }

// HasAny reports whether any of some strings is in the text, without its escapes or as it is. Where
// 8 bytes stand, 4 of them start at a multiple of 5, so it searches only around pieces found there.
func (t Text) HasAny(sought ...string) bool {
	const size, stride = 4, 5
	var pieces [1 << 14]bool
	mark := func(s string) *bool { return &pieces[binary.LittleEndian.Uint32([]byte(s[:size]))*0x9e3779b1>>18] }
	deletions, longest, short := make([]string, 0, 4*len(sought)), 0, false
	for _, s := range sought {
		for _, form := range [...]string{s, unescape(s)} {
			deletions, longest, short = append(deletions, form, ""), max(longest, len(form)), short || len(form) < size+stride-1
			for i := 0; i < stride && i+size <= len(form); i++ {
				*mark(form[i:]) = true
			}
		}
	}
	deleter := strings.NewReplacer(deletions...) // which searches for all at once
	has := func(text string) bool {
		for i := 0; i < len(text); i += stride {
			if short || i+size <= len(text) && *mark(text[i:]) {
				around := text[max(i-stride, 0):min(i+2*longest+stride, len(text))]
				if left, _ := deleter.WriteString(io.Discard, around); left < len(around) {
					return true
				}
				i += longest
			}
		}
		return false
	}
	return has(t.plain) || len(t.raw) != len(t.plain) && has(t.raw)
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
