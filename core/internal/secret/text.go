package secret

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/hex"
	"html"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

// Text is part of a response, ready to be searched whether or not a URL, HTML, JSON or
// JavaScript has escaped what is sought.
type Text struct{ raw, plain []byte }

// NewText keeps raw, and does not change it.
func NewText(raw []byte) Text { return Text{raw, unescape(raw)} }

// Has reports whether s is anywhere in the text.
func (t Text) Has(s string) bool {
	return bytes.Contains(t.raw, []byte(s)) || bytes.Contains(t.plain, unescape([]byte(s)))
}

// HasWord reports whether s is in the text, with no letter or digit on either side.
func (t Text) HasWord(s string) bool {
	word := unescape([]byte(s))
	joins := func(i int) bool { return i >= 0 && i < len(t.plain) && (isLetter(t.plain[i]) || isDigit(t.plain[i])) }
	for from := 0; len(word) > 0; {
		i := bytes.Index(t.plain[from:], word)
		if i < 0 {
			break
		}
		if from += i + 1; !joins(from-2) && !joins(from-1+len(word)) {
			return true
		}
	}
	return false
}

// maxEscapes is how many layers are undone, as for a URL in a URL in an attribute.
const maxEscapes = 3

func unescapeString(s string) string { return string(unescape([]byte(s))) }

// unescape returns a copy of text without its escapes, and with a space for each plus.
func unescape(text []byte) []byte {
	text = bytes.Clone(text)
	for range maxEscapes {
		out := text[:0] // no escape is shorter than what it stands for
		for i := 0; i < len(text); {
			r, size := rune(0), 0
			if c := text[i]; c == '%' || c == '\\' || c == '&' {
				r, size = escapeAt(text[i:])
			}
			switch {
			case size == 0:
				out, size = append(out, text[i]), 1
			case text[i] == '%':
				out = append(out, byte(r))
			default:
				out = utf8.AppendRune(out, r)
			}
			i += size
		}
		if len(out) == len(text) {
			break
		}
		text = out
	}
	for i, c := range text {
		if c == '+' {
			text[i] = ' '
		}
	}
	return text
}

// escapeAt decodes the escape that text starts with. The size is zero if there is none.
func escapeAt(text []byte) (r rune, size int) {
	const longestEntity = 10
	switch {
	case len(text) < 2:
	case text[0] == '%':
		return hexAt(text, 1, 2)
	case text[0] == '&':
		if end := bytes.IndexByte(text[:min(len(text), longestEntity)], ';'); end > 0 {
			decoded := html.UnescapeString(string(text[:end+1]))
			if r, n := utf8.DecodeRuneInString(decoded); n == len(decoded) {
				return r, end + 1
			}
		}
	case text[1] == 'u':
		return hexAt(text, 2, 4)
	case text[1] == 'x':
		return hexAt(text, 2, 2)
	case strings.IndexByte(`/\"'`, text[1]) >= 0:
		return rune(text[1]), 2
	}
	return 0, 0
}

func hexAt(text []byte, start, digits int) (r rune, size int) {
	var decoded [2]byte
	if size = start + digits; size > len(text) {
		return 0, 0
	}
	if _, err := hex.Decode(decoded[2-digits/2:], text[start:size]); err != nil {
		return 0, 0
	}
	return rune(decoded[0])<<8 | rune(decoded[1]), size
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
