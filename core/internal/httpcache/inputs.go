package httpcache

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/routecache/routecache/core/internal/evidence"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/reqheader"
	"github.com/routecache/routecache/core/internal/text"
)

// Whatever a handler can see of a request is in the key. A credential makes the request bypass the
// cache, and the headers of transport are the cache's own business. What differs with every client
// is set aside as the request's client, and apart.go deals with it. All other headers are keyed.

const maxKeyedLines = 256

// digest stands for some headers in a key. It is the same on every node.
type digest = [16]byte

// inputs is a request's header, sorted by how it bears on the key.
type inputs struct {
	keyed  evidence.Lines
	client evidence.Client
	hops   int // lines of Forwarded so far
}

// scanRequest sorts a request's header, and says why it must bypass the cache if it must. sent is
// false for a request that the cache has made, or has scanned before.
func (m *Middleware) scanRequest(r *Request, sent bool) reason.Reason {
	in := &r.inputs
	in.hops, in.client.Host = 0, r.Host
	in.keyed.Reset()
	in.client.Reset()
	for i := range r.Header {
		if why := m.scanLine(r, &r.Header[i], sent); why != reason.None {
			return why
		}
		if len(in.keyed.List) > maxKeyedLines || len(in.client.List) > evidence.MaxLines {
			return reason.KeyLength
		}
	}
	if r.Query != "" && !m.opts.Public && m.opts.Query.Credential(r.Query) != "" {
		return reason.Credentials
	}
	var peer netip.Addr
	if !m.opts.Public && !m.ignoresAll {
		peer = r.peer()
	}
	in.client.SetPeer(peer)
	// Most requests have the keyed lines of an earlier one, and are spared sorting and hashing them.
	if r.facts.headers = nil; len(in.keyed.List) > 0 {
		if r.facts.headers = m.cache.digests.Get(in.keyed.Sum); r.facts.headers == nil {
			r.facts.headers = m.cache.digests.Put(in.keyed.Sum, in.keyed.Digest(0, nil))
		}
	}
	return reason.None
}

func (m *Middleware) scanLine(r *Request, f *Field, sent bool) reason.Reason {
	in, name := &r.inputs, reqheader.Of(f.Name)
	switch role := name.Role; {
	case role == reqheader.Cookie:
		return m.scanCookies(in, f.Value)
	case (role == reqheader.Unknown || m.oddCredentials) && m.opts.isCredential(f.Name):
		if !m.opts.Public && !hasName(m.named, f.Name) {
			return reason.Credentials
		}
	case role == reqheader.Transport:
	case role == reqheader.Directive:
		return r.facts.note(r.Method, f.Name, f.Value)
	case role == reqheader.Accept && strings.HasPrefix(f.Value, "text/event-stream"):
		return reason.Stream
	case m.leavesOutAny && m.leavesOut(f.Name, role):
	case role == reqheader.Forwarded:
		m.scanForwarded(in, f, name)
	case role == reqheader.Unknown && m.isID(f, name, sent):
		name.Role = reqheader.LearntID
		fallthrough
	case role >= reqheader.Address:
		if !m.opts.Public { // which is the user's word in place of evidence
			in.client.Add(f.Name, name, f.Value)
		}
	default:
		in.keyed.Add(f.Name, name, f.Value)
	}
	return reason.None
}

// isID goes by what this middleware has seen, since each of several sees the same request.
func (m *Middleware) isID(f *Field, name reqheader.Name, sent bool) bool {
	if sent {
		m.cache.book.Observe(f.Name, f.Value, name.Sum+m.salt)
	}
	return m.cache.book.IsID(name.Sum + m.salt)
}

// noteRead keeps a header from being taken for an id if a response shows it, or varies on it.
func (m *Middleware) noteRead(l *lookup, vary []string, body []byte) {
	for _, f := range l.header {
		m.cache.book.StartAgainIf(memo.Hash(f.Name)+m.salt, func() bool {
			return hasName(vary, f.Name) || distinctive(f.Value) && strings.Contains(text.View(body), f.Value)
		})
	}
}

// keys reports whether a header is among the keyed ones.
func (m *Middleware) keys(header string) bool {
	name := reqheader.Of(header)
	return name.Role <= reqheader.Forwarded && !m.leavesOut(header, name.Role) &&
		(name.Role != reqheader.Unknown && !m.oddCredentials || !m.opts.isCredential(header) && !m.cache.book.IsID(name.Sum+m.salt))
}

// leavesOut reports whether the options have taken charge of a header. "*" leaves the URL whole.
func (m *Middleware) leavesOut(header string, role reqheader.Role) bool {
	return hasName(m.named, header) || slices.ContainsFunc(m.opts.IgnoreHeaders, func(name string) bool {
		if name == "*" {
			return role != reqheader.Target && role != reqheader.Forwarded
		}
		prefix, open := strings.CutSuffix(name, "*")
		return (open || len(prefix) == len(header)) && httpspec.SameName(prefix, header[:min(len(prefix), len(header))])
	})
}

// scanForwarded keys the pairs of a line (RFC 7239) that describe the URL, each with its place. The
// line as a whole is the client's. Quotes hide no separator, since they do not from every framework.
func (m *Middleware) scanForwarded(in *inputs, f *Field, name reqheader.Name) {
	place := 0
	for element := range strings.SplitSeq(f.Value, ",") {
		for pair := range strings.SplitSeq(element, ";") {
			pair = httpspec.Trim(pair)
			key, value, _ := strings.Cut(pair, "=")
			node := (httpspec.SameName(key, "for") || httpspec.SameName(key, "by")) && !strings.Contains(value, "=")
			if pair != "" && !node && len(in.keyed.List) <= maxKeyedLines {
				in.keyed.Add(f.Name, name, strconv.Itoa(10*in.hops+min(place, 9)))
				in.keyed.Add(f.Name, name, pair)
			}
		}
		place++
	}
	in.hops++
	if name.Role = reqheader.Address; !m.opts.Public && !m.ignoresAll {
		in.client.Add(f.Name, name, f.Value)
	}
}

func (m *Middleware) scanCookies(in *inputs, line string) reason.Reason {
	if m.opts.Public || hasName(m.named, "Cookie") {
		return reason.None
	}
	for cookie := range strings.SplitSeq(line, ";") {
		switch name := cookieName(cookie); {
		case m.namesCookie(name, cookie):
		case !reqheader.IsAnalytics(name):
			return reason.Cookie
		case len(in.client.List) <= evidence.MaxLines:
			in.client.Add(name, reqheader.Named(name, reqheader.Analytics), cookieValue(cookie))
		}
	}
	return reason.None
}

// cookies yields the name of each cookie, and its "name=value".
func (f Fields) cookies(yield func(name, cookie string) bool) {
	for line := range f.lines("Cookie") {
		for cookie := range strings.SplitSeq(line, ";") {
			if !yield(cookieName(cookie), httpspec.Trim(cookie)) {
				return
			}
		}
	}
}

// keysCookie reports whether a cookie is in the key of a response with this Vary.
func (o *Options) keysCookie(vary []string, name string) bool {
	return slices.Contains(o.VaryCookies, name) || o.keysHeader(vary, "Cookie") && !o.IgnoreCookies.Match(name)
}

// namesCookie reports whether the options say what to do with a cookie, or it is empty.
func (m *Middleware) namesCookie(name, cookie string) bool {
	return name == "" && httpspec.Trim(cookie) == "" || slices.Contains(m.opts.VaryCookies, name) || m.opts.IgnoreCookies.Match(name)
}

// unkeyTrigger leaves out of the key the header by which a request has forced a refresh. The
// request would otherwise replace an entry that only its like can find.
func (m *Middleware) unkeyTrigger(r *Request) {
	sent := r.Header
	defer func() { r.Header = sent }()
	for _, line := range slices.Clone(r.inputs.keyed.List) {
		r.Header = slices.DeleteFunc(slices.Clone(sent), func(f Field) bool { return f.Name == line.Name })
		if line.Role == reqheader.Unknown && !m.opts.Force(r) {
			m.scanRequest(r, false)
			return
		}
	}
}
