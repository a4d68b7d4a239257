package secret

import (
	"bytes"
	"encoding/base64"
	"regexp"
	"slices"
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
	plain := unescape(value)
	if !Value(plain) {
		return nil
	}
	whole := []byte(value[:len(value)/3*3]) // the rest depends on what follows
	tokens = slices.Compact([]string{value, base64.StdEncoding.EncodeToString(whole), base64.URLEncoding.EncodeToString(whole)})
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

// NonceInHTML reports whether a page has a nonce: as an element's attribute, in a policy in a meta
// element, or in a meta element that is named for it.
func NonceInHTML(page []byte) bool {
	if !bytes.Contains(page, []byte("once")) && !bytes.Contains(page, []byte("ONCE")) {
		return false
	}
	for rest := range bytes.SplitSeq(bytes.ToLower(page), []byte("<")) {
		tag, _, _ := bytes.Cut(rest, []byte(">"))
		if !bytes.Contains(tag, []byte("nonce")) {
			continue
		}
		for _, match := range nonces.FindAllSubmatch(tag, -1) {
			if len(match[1]) == 0 || Value(strings.TrimLeft(string(match[1]), "/")) {
				return true
			}
		}
	}
	return false
}

var nonces = regexp.MustCompile(`\snonce\s*=\s*["']?([^"'\s]+)` +
	`|^meta\s[^>]*(?:'|&#0*39;|&#x0*27;|&apos;)nonce-` +
	`|^meta\s(?:[^>]*\s)?(?:name|property|id)\s*=\s*["']?[\w:-]*nonce\b`)
