package httpspec

import (
	"net/http"
	"slices"
	"strings"
)

// CutQualified takes the forms of no-cache and private that list fields out of some lines of
// directives (RFC 9111, sections 5.2.2.4 and 5.2.2.7). It returns the other directives, and
// appends the fields to names. A list that is empty or malformed stays, and so counts as the
// plain form. So does one with a field that the rest of the response cannot do without.
func CutQualified(lines, names []string) (rest, all []string) {
	if !slices.ContainsFunc(lines, func(line string) bool { return strings.Contains(line, "=") }) {
		return lines, names
	}
	for member := range Members(lines...) {
		name, argument, _ := strings.Cut(member, "=")
		if SameName(name, "no-cache") || SameName(name, "private") {
			listed := slices.Collect(Members(unquote(argument)))
			if len(listed) > 0 && !slices.ContainsFunc(listed, indispensable) {
				// An unknown directive keeps a targeted field from being empty.
				names, member = append(names, listed...), "qualified"
			}
		}
		rest = append(rest, member)
	}
	return rest, names
}

// indispensable reports whether name is not a field's, or a response would mean something else
// without that field.
func indispensable(name string) bool {
	switch http.CanonicalHeaderKey(name) {
	case "Cache-Control", "Cdn-Cache-Control", "Surrogate-Control", "Expires", "Vary", "Location",
		"Content-Type", "Content-Encoding", "Content-Range", "Content-Disposition", "Content-Security-Policy":
		return true
	}
	return !IsToken(name) || name == "*"
}

// ParseSurrogate reads a Surrogate-Control (W3C's Edge Architecture Specification). It reports
// false if that says nothing about caching, and so is to be ignored. A directive with a target
// after a semicolon is for some other cache.
func ParseSurrogate(lines []string) (c Control, ok bool) {
	for member := range Members(lines...) {
		if strings.Contains(member, ";") {
			continue
		}
		// The second number of "max-age=30+60" is how long the response may be served stale.
		if name, argument, _ := strings.Cut(member, "="); SameName(name, "max-age") {
			if fresh, stale, extended := strings.Cut(argument, "+"); extended {
				c.StaleWhileRevalidate.take(stale)
				member = name + "=" + fresh
			}
		}
		c.Add(member)
	}
	return c, c.NoStore || c.NoCache || c.Private || c.MaxAge.Set || c.SharedMaxAge.Set
}

// Understood reports whether the cache implements all that a status asks of caches, which is
// the condition of must-understand (RFC 9111, section 5.2.2.3).
func Understood(status int) bool {
	switch status {
	case http.StatusPartialContent, http.StatusIMUsed, http.StatusNotModified,
		// RFC 6585 forbids storing these.
		http.StatusPreconditionRequired, http.StatusTooManyRequests,
		http.StatusRequestHeaderFieldsTooLarge, http.StatusNetworkAuthenticationRequired:
		return false
	}
	return http.StatusText(status) != ""
}
