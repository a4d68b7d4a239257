package httpcache

import (
	"crypto/sha256"
	"encoding/binary"
	"net/http"

	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/scope"
)

// After the tier's prefix, a response's key starts with "r". The rest is a series of parts,
// each with a mark and its length, so that no two different requests give the same bytes.

const acceptEncoding = "Accept-Encoding"

func appendPart(key []byte, mark byte, text string) []byte {
	return append(binary.AppendUvarint(append(key, mark), uint64(len(text))), text...)
}

// appendKey appends the key of a request at a level of nesting. The epochs join
// it only in a shared store; in memory, an entry's scopes are checked on each hit.
func (m *Middleware) appendKey(key []byte, r *Request, at level) []byte {
	flags := byte(at) << 1
	if r.TLS {
		flags |= 1
	}
	key = appendPart(append(append(append(key, m.cache.Prefix...), 'r', flags), m.cache.build...), 'H', r.Host)
	if m.opts.Key != nil {
		key = appendPart(key, 'K', m.opts.Key(r))
	} else if key = appendPart(key, 'P', r.Path); r.OriginalPath != "" {
		key = appendPart(key, 'O', r.OriginalPath)
	}
	if r.Query != "" {
		key = m.appendQuery(key, r.Query)
	}
	if r.facts.headers != nil {
		key = append(append(key, 'D'), r.facts.headers[:]...)
	}
	if len(m.vary) > 0 {
		key = m.opts.appendVariant(key, m.vary, r.Header, r.Query)
	}
	for _, varied := range m.opts.VaryCookies {
		key = appendCookies(key, r.Header, func(name string) bool { return name == varied })
	}
	if r.Method == http.MethodPost {
		sum := sha256.Sum256(r.Body)
		key = append(append(key, 'B'), sum[:]...)
		key = appendField(appendField(key, "Content-Type", r.Header), "Content-Encoding", r.Header) // whatever the options ignore
	}
	if m.opts.CDNField != "" {
		key = append(key, 'T', m.opts.CDNField[0])
	}
	return r.facts.apart.append(key)
}

func (m *Middleware) appendQuery(key []byte, raw string) []byte {
	start := len(key) + 5
	if key = m.opts.keyed.Append(append(key, 'Q', 0, 0, 0, 0), raw); len(key) == start {
		return key[:start-5]
	}
	binary.BigEndian.PutUint32(key[start-4:], uint32(len(key)-start))
	return key
}

// appendField appends a header's name and lines. An absent one has no line.
func appendField(key []byte, name string, header Fields) []byte {
	key = appendPart(key, 'N', name)
	for line := range header.lines(name) {
		key = appendPart(key, 'L', httpspec.Trim(line))
	}
	return key
}

// appendCookies appends those of a request's cookies that are keyed.
func appendCookies(key []byte, header Fields, keyed func(name string) bool) []byte {
	key = append(key, 'C')
	for name, cookie := range header.cookies {
		if cookie != "" && keyed(name) {
			key = appendPart(key, 'L', cookie)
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
