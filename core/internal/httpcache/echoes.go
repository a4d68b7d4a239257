package httpcache

import (
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/secret"
	"github.com/routecache/routecache/core/internal/text"
)

// A response that repeats something of its request which the key leaves out is right for
// that request alone.

const (
	// maxSought bounds the searches of one response.
	maxSought = 256
	// maxExpansion bounds a decompressed body, as a multiple of MaxBodySize.
	maxExpansion = 16
)

// unkeyed is what belongs to one request and is not in its key.
type unkeyed struct {
	tokens []string // secret-looking values of cookies and credentials
	pairs  []string // "name=value" of ignored cookies
	params []param  // ignored query parameters
}

type param struct{ name, text string }

// findUnkeyed collects what the response with this head must not repeat.
func (p *plan) findUnkeyed(l *lookup, outer http.Header) {
	u, o := &p.unkeyed, l.opts
	var keyed []string // the values of cookies in the key, which outer middleware may set again
	for name, cookie := range l.header.cookies {
		if value := cookieValue(cookie); o.keysCookie(p.Vary, name) {
			keyed = append(keyed, value)
		} else if u.tokens = append(u.tokens, secret.Tokens(value)...); o.IgnoreCookies.Match(name) && value != "" {
			u.pairs = append(u.pairs, cookie)
		}
	}
	for _, f := range l.header {
		if (o.Public || len(o.IgnoredCredentials) > 0) && !httpspec.SameName(f.Name, "Cookie") && o.isCredential(f.Name) && !o.keysHeader(p.Vary, f.Name) {
			u.tokens = append(u.tokens, secret.Tokens(f.Value[strings.LastIndexByte(f.Value, ' ')+1:])...) // without a scheme
		}
	}
	personal := slices.Clip(p.personal)
	for name, lines := range outer {
		if httpspec.SameName(name, "Set-Cookie") || secret.Token(name) { // such as X-CSRF-Token
			personal = append(personal, HeaderEdit{Name: name, Values: lines})
		}
	}
	for _, f := range personal {
		for _, line := range f.Values {
			if cookie, _, _ := strings.Cut(line, ";"); !httpspec.SameName(f.Name, "Set-Cookie") {
				u.tokens = append(u.tokens, secret.Tokens(line)...)
			} else if !slices.Contains(keyed, cookieValue(cookie)) {
				u.tokens = append(u.tokens, secret.Tokens(cookieValue(cookie))...)
			}
		}
	}
	for name, pair := range o.keyed.Dropped(l.rawQuery) {
		u.params = append(u.params, param{name, pair})
	}
}

func cookieValue(cookie string) string {
	_, value, _ := strings.Cut(cookie, "=")
	return httpspec.Trim(value)
}

// checkEchoes says why the response with this body is for its own request alone, if it is.
// Where a match may be chance, it makes the response vary instead.
func (p *plan) checkEchoes(o *Options, body []byte) reason.Reason {
	u := &p.unkeyed
	mediaType, limit := strings.ToLower(httpspec.MediaType(p.contentType)), maxExpansion*int64(o.MaxBody)
	isHTML, sought, readable := p.sniff || strings.Contains(mediaType, "html"), len(u.tokens)+len(u.pairs)+len(u.params), true
	if len(body) > 0 && (isHTML || sought > 0) {
		body, readable = secret.Decompress(body, p.codings, limit)
	}
	if isHTML && secret.NonceInHTML(body) {
		return reason.Nonce
	}
	if len(u.params) == 0 && o.keyed.Filters() && slices.ContainsFunc(p.Header, func(f HeaderEdit) bool { return hasName(redirects, f.Name) }) {
		// Nothing shows yet whether the redirect would pass ignored parameters on.
		p.Vary = text.With(p.Vary, anyIgnoredParam)
	}
	if sought == 0 {
		return reason.None
	}
	if o.Key != nil && sought == len(u.params) {
		body, readable = nil, true // Key may well have these parameters, so only links are held to them
	}
	if !readable || sought > maxSought {
		return reason.Unchecked
	}
	fields, urls := []byte(p.ETag), []byte(nil)
	for _, f := range p.Header {
		lines := "\n" + strings.Join(f.Values, "\n")
		if fields = append(fields, lines...); hasName(holdURLs, f.Name) {
			urls = append(urls, lines...)
		}
	}
	header, links, page := secret.NewText(fields), secret.NewText(urls), secret.NewText(body)
	hasWord := func(s string) bool { return header.HasWord(s) || page.HasWord(s) }
	if secret.HasAny(u.tokens, header, page) {
		return reason.Secret
	} else if slices.ContainsFunc(u.pairs, hasWord) {
		return reason.Ignored
	}
	for _, param := range u.params {
		_, value, valued := strings.Cut(param.text, "=")
		switch linked := links.HasWord(value) || links.HasWord(param.text); {
		case o.Key != nil && !linked:
		case o.Key == nil && valued && (hasWord(param.text) || len(value) >= 16 && secret.HasAny([]string{value}, header, page)):
			return reason.Ignored
		case linked, distinctive(value) && page.HasWord(value):
			p.Vary = text.With(p.Vary, anyIgnoredParam+param.name)
		}
	}
	if len(p.Vary) > tier.MaxVaryNames {
		return reason.Ignored
	}
	return reason.None
}

// distinctive reports whether finding a parameter's value in a body means anything.
func distinctive(value string) bool {
	return len(value) >= 3 && value != "true" && value != "false" && value != "null"
}

// These fields hold a URL, and the first ones send the client there.
var (
	redirects = []string{"Location", "Refresh", "Hx-Redirect"}
	holdURLs  = append([]string{"Content-Location", "Link", "Hx-Location", "Hx-Push-Url", "Hx-Replace-Url"}, redirects...)
)
