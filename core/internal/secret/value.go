package secret

import (
	"bytes"
	"encoding/base64"
	"strings"
)

// Value reports whether text looks like a token or an identifier, rather than a setting
// or a word that a page might have by chance.
func Value(text string) bool {
	if len(text) < 8 || text[0] == '/' || strings.Contains(text, "://") {
		return false
	}
	return len(text) >= 16 || strings.ContainsAny(text, "0123456789")
}

// Tokens returns the forms in which a page might repeat a cookie's or credential's value,
// if that looks secret: whole, in base64, and each part that looks secret by itself.
func Tokens(value string) (tokens []string) {
	value = strings.Trim(value, `"`)
	plain := unescapeString(value)
	if !Value(plain) {
		return nil
	}
	whole := []byte(value[:len(value)/3*3]) // the rest depends on what follows
	tokens = append(tokens, value, base64.StdEncoding.EncodeToString(whole))
	if inURL := base64.URLEncoding.EncodeToString(whole); inURL != tokens[1] {
		tokens = append(tokens, inURL)
	}
	for part := range strings.FieldsFuncSeq(plain, func(r rune) bool { return strings.ContainsRune(` .|:&=,"{}[]`, r) }) {
		// A long part without a digit or a capital is most likely the name of a field.
		if part != plain && Value(part) && strings.ContainsAny(part, "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ") {
			tokens = append(tokens, part)
		}
	}
	return tokens
}

// NoncePolicy reports whether a header line is a Content-Security-Policy with a nonce.
func NoncePolicy(name, value string) bool {
	const policy, reportOnly = "Content-Security-Policy", "Content-Security-Policy-Report-Only"
	if len(name) != len(policy) && len(name) != len(reportOnly) || !strings.EqualFold(name, reportOnly[:len(name)]) {
		return false
	}
	for more := true; more; {
		const source = "nonce-"
		if _, value, more = strings.Cut(value, "'"); len(value) >= len(source) && strings.EqualFold(value[:len(source)], source) {
			return true
		}
	}
	return false
}

// NonceInHTML reports whether an element of a page has a nonce. That shows a policy
// which is in a meta element, or which outer middleware sets only as the header is sent.
func NonceInHTML(page []byte) bool {
	for _, spelling := range [...]string{"nonce=", "NONCE="} {
		for rest := page; ; {
			before, after, found := bytes.Cut(rest, []byte(spelling))
			if !found {
				break
			}
			rest = bytes.TrimLeft(after, `"'`)
			isAttribute := len(before) > 0 && before[len(before)-1] <= ' '
			if end := bytes.IndexAny(rest, "\"' \t\r\n>"); isAttribute && end > 0 && Value(strings.TrimLeft(string(rest[:end]), "/")) {
				return true
			}
		}
	}
	return false
}
