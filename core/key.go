package routecache

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

// A name starts with its kind. The rest is a series of parts, each marked and with
// its length, so that no two different requests give the same bytes.
const (
	responseName = 'r'
	valueName    = 'v'
	jobName      = 'j'
	historyName  = 'h'
)

const acceptEncoding = "Accept-Encoding"

func appendPart(key []byte, mark byte, text string) []byte {
	return append(binary.AppendUvarint(append(key, mark), uint64(len(text))), text...)
}

// appendKey appends the local key of a request at a depth of nesting. The epochs join
// it only in a shared store; in memory, an entry's scopes are checked on each hit.
func (m *Middleware) appendKey(key []byte, r *Request, depth int) []byte {
	flags := byte(depth) << 1
	if r.TLS {
		flags |= 1
	}
	key = appendPart(append(append(key, m.engine.prefix...), responseName, flags), 'H', r.Host)
	if m.cfg.key != nil {
		key = appendPart(key, 'K', m.cfg.key(r))
	} else if key = appendPart(key, 'P', r.Path); r.OriginalPath != "" {
		key = appendPart(key, 'O', r.OriginalPath)
	}
	if r.Query != "" {
		key = m.appendQuery(key, r.Query)
	}
	if r.facts.keyed != 0 {
		key = appendKeyed(key, r.facts.keyed, r.Header)
	}
	if len(m.vary) > 0 {
		key = m.cfg.appendVariant(key, m.vary, r.Header, r.Query)
	}
	if len(m.cfg.varyCookies) > 0 {
		key = m.appendCookies(key, r.Header)
	}
	if r.Method == http.MethodPost {
		sum := sha256.Sum256(r.body)
		key = append(append(key, 'B'), sum[:]...)
		key = appendField(appendField(key, "Content-Type", r.Header), "Content-Encoding", r.Header)
	}
	if r.facts.byAccept {
		key = m.appendAccept(key, r)
	}
	return key
}

// appendAccept ends the second key of a request.
func (m *Middleware) appendAccept(key []byte, r *Request) []byte {
	if slices.Contains(m.vary, "Accept") {
		return key
	}
	return appendField(append(key, 'A'), "Accept", r.Header)
}

func (m *Middleware) appendQuery(key []byte, raw string) []byte {
	start := len(key) + 5
	if key = append(key, 'Q', 0, 0, 0, 0); m.cfg.key != nil {
		key = m.cfg.query.AppendCredentials(key, raw)
	} else {
		key = m.cfg.query.Append(key, raw)
	}
	if len(key) == start {
		return key[:start-5]
	}
	binary.BigEndian.PutUint32(key[start-4:], uint32(len(key)-start))
	return key
}

// appendField appends a header's name and lines. An absent one has no line.
func appendField(key []byte, name string, header Fields) []byte {
	key = appendPart(key, 'N', name)
	for i := range header {
		if httpspec.SameName(header[i].Name, name) {
			key = appendPart(key, 'L', httpspec.Trim(header[i].Value))
		}
	}
	return key
}

func (m *Middleware) appendCookies(key []byte, header Fields) []byte {
	for _, name := range m.cfg.varyCookies {
		key = appendPart(key, 'C', name)
		for i := range header {
			if !httpspec.SameName(header[i].Name, "Cookie") {
				continue
			}
			for cookie := range strings.SplitSeq(header[i].Value, ";") {
				if cookieName(cookie) == name {
					key = appendPart(key, 'L', httpspec.Trim(cookie))
				}
			}
		}
	}
	return key
}

// appendScopes ties a key to its scopes, where the rest of the key does not settle them.
func appendScopes(key []byte, ids []scope.ID) []byte {
	var sum uint64
	for _, id := range ids {
		sum += uint64(id)
	}
	return binary.BigEndian.AppendUint64(append(key, 'S'), sum)
}

func target(r *Request, pattern string) scope.Target {
	return scope.Target{Path: r.Path, Original: r.OriginalPath, Pattern: pattern}
}

// scopes returns what a request's response can be invalidated by, and the tags among that.
func (m *Middleware) scopes(r *Request, at place) (ids []scope.ID, tags []string, why reason.Reason) {
	var stack [16]scope.ID
	t := target(r, at.pattern)
	if at.pattern == at.route.pattern {
		t.Parsed = at.route.parsed
	}
	found, ok := m.engine.space.Request(stack[:0], t)
	if !ok {
		return nil, nil, reason.PathDepth
	}
	for _, template := range m.cfg.tags {
		if tag, ok := expand(template, r); ok {
			tags = append(tags, tag)
		}
	}
	for _, tagsOf := range m.cfg.tagFuncs {
		for _, tag := range tagsOf(r) {
			tags = append(tags, strings.Clone(tag))
		}
	}
	if len(tags) > maxTags {
		return nil, nil, reason.TagCount
	}
	for _, tag := range tags {
		found = scope.Add(found, m.engine.space.Tag(tag))
	}
	return slices.Clone(found), tags, reason.None
}

// losesTag reports whether a tag names a parameter that the route lacks, and that a router
// behind its wildcard may have.
func (m *Middleware) losesTag(r *Request, at place) bool {
	return at.open && slices.ContainsFunc(m.cfg.tags, func(template string) bool {
		_, ok := expand(template, r)
		return !ok
	}) && scope.Open(at.pattern)
}

// expand fills a tag's template from the route's parameters, if it has them all.
func expand(template string, r *Request) (string, bool) {
	var tag strings.Builder
	for {
		text, rest, open := strings.Cut(template, "{")
		if tag.WriteString(text); !open {
			return tag.String(), true
		}
		var name string
		name, template, _ = strings.Cut(rest, "}")
		value, ok := r.param(name)
		if !ok {
			return "", false
		}
		tag.WriteString(value)
	}
}

func checkTemplates(c *config) error {
	if c == nil {
		return nil
	}
	for _, template := range c.tags {
		for rest, open := template, true; open; {
			var text, name string
			closed := true
			if text, rest, open = strings.Cut(rest, "{"); open {
				name, rest, closed = strings.Cut(rest, "}")
			}
			if !closed || strings.Contains(text, "}") || open && (name == "" || strings.Contains(name, "{")) {
				return fmt.Errorf("Tags: in %q, braces must enclose a parameter's name", template)
			}
		}
	}
	return nil
}
