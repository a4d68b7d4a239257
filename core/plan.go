package routecache

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/secret"
	"github.com/routecache/routecache/core/internal/wire"
)

// plan is what a response's head says about storing it. Making one does no I/O.
type plan struct {
	draft
	why       reason.Reason
	shareable bool         // it may go to waiters, even if it is not stored
	own       []HeaderEdit // the handler's fields that are for its own client alone

	length      int64 // of the whole body, or -1
	contentType string
	sniff       bool // the handler left Content-Type to the server
	hasETag     bool
	encoded     bool // or not to be transformed
	adaptive    bool
	header      http.Header // for AdaptiveMax

	codings   []string // that were applied behind the cache, in order
	declared  []string // the lines of Vary as the handler left it
	announced []string // the line that the cache adds to it, if any
	unkeyed   unkeyed

	// Room for the draft's header and the verdict's.
	fields  [8]wire.Field
	verdict [5]HeaderEdit
}

// plans are reused, being the largest thing that a miss needs and does not keep.
var plans = sync.Pool{New: func() any { return new(plan) }}

func (p *plan) recycle() {
	*p = plan{}
	plans.Put(p)
}

// answersCondition reports whether a status answers a request's condition or range.
func answersCondition(status int) bool {
	switch status {
	case http.StatusPartialContent, http.StatusNotModified, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return true
	}
	return false
}

// make fills in the plan for the head of a handler that began then. plain says that the
// handler did not see the request's Accept-Encoding.
func (p *plan) make(q *lookup, head Head, began int64, plain bool) {
	h := new(httpspec.Head)
	h.Read(head.Header)
	p.Kind, p.Status = wire.Response, head.Status
	control := httpspec.ParseControl(h.CacheControl)
	targeted, isTargeted := httpspec.ParseTargeted(h.CDNCacheControl)
	if isTargeted {
		targeted.Private = targeted.Private || control.Private
		targeted.NoTransform = control.NoTransform
		if !targeted.MaxAge.Set && !targeted.SharedMaxAge.Set {
			// A lifetime of our own must not come to override these.
			targeted.NoStore, targeted.NoCache = targeted.NoStore || control.NoStore, targeted.NoCache || control.NoCache
		}
		if control = targeted; !control.SharedMaxAge.Set {
			control.SharedMaxAge = control.MaxAge
		}
	}
	fieldsWhy, varyWhy := p.takeFields(q, head, h), p.takeVary(q, head, h, plain)
	p.encoded = p.encoded || control.NoTransform
	switch {
	case control.NoStore:
		p.why = reason.NoStore
	case control.Private:
		p.why = reason.Private
	case control.NoCache:
		p.why = reason.NoCache
	case fieldsWhy != reason.None:
		p.why = fieldsWhy
	case q.losesTag:
		p.why = reason.UnknownParam
	case varyWhy != reason.None:
		p.why = varyWhy
	case httpspec.Streaming(p.contentType) || len(h.AccelBuffering) > 0 && strings.EqualFold(h.AccelBuffering[0], "no"):
		p.why = reason.Stream
	case len(h.Trailer) > 0:
		p.why = reason.Trailers
	case p.length > int64(q.cfg.maxBody):
		p.why = reason.BodySize
	default:
		p.shareable = true
		p.why = p.takeLifetime(q.cfg, h, &control, isTargeted, began)
	}
	if p.adaptive && q.cfg.maxFor != nil {
		p.header = canonicalHeader(head.Header).Clone()
	}
}

// takeFields picks the fields to store.
func (p *plan) takeFields(q *lookup, head Head, h *httpspec.Head) (why reason.Reason) {
	p.length = -1
	if lines := h.ContentLength; len(lines) > 0 {
		if n, err := strconv.ParseInt(lines[0], 10, 64); err == nil {
			p.length = n
		}
	}
	if lines := h.ContentRange; len(lines) > 0 {
		if n, ok := httpspec.CompleteLength(lines[0]); ok {
			p.length = n
		}
	}
	types := h.ContentType
	if p.sniff, p.hasETag = !h.Typed, len(h.ETag) > 0; len(types) > 0 {
		p.contentType = types[0]
	}

	fields, size, changedType := appendChanges(p.fields[:0], head), 0, false
	p.Header = fields[:0]
	for _, f := range fields {
		size += len(f.Name) + textSize(f.Values)
		if slices.ContainsFunc(f.Values, func(line string) bool { return secret.NoncePolicy(f.Name, line) }) {
			why = reason.Nonce
		}
		switch name := http.CanonicalHeaderKey(f.Name); {
		case name == "Set-Cookie" && len(f.Values) > 0:
			if p.own = append(p.own, HeaderEdit{Name: f.Name, Values: f.Values, Add: f.Add}); !q.cfg.stripCookies {
				why = reason.SetCookie
			}
		case name == "Etag" && len(f.Values) == 1:
			p.ETag = f.Values[0]
		case name == "Cache-Tag", name == "Age", httpspec.HopByHop(name, h.Connection):
		default:
			changedType = changedType || name == "Content-Type"
			p.Header = append(p.Header, f)
		}
	}
	if len(types) > 0 && !changedType {
		// A framework's default, which another framework's hit would lack.
		p.Header = append(p.Header, wire.Field{Name: "Content-Type", Values: []string{p.contentType}})
	}
	for _, line := range h.CacheTag {
		for tag := range strings.SplitSeq(line, ",") {
			if tag = httpspec.Trim(tag); tag != "" && len(p.Tags) <= maxTags {
				p.Tags = append(p.Tags, tag)
			}
		}
	}
	switch {
	case why != reason.None:
		return why
	case len(p.Tags)+len(q.tags) > maxTags:
		return reason.TagCount
	case size > maxHeaderSize:
		return reason.HeaderSize
	}
	return reason.None
}

func (p *plan) takeVary(q *lookup, head Head, h *httpspec.Head, plain bool) reason.Reason {
	p.Vary, p.declared = q.vary, h.Vary
	for name := range httpspec.Members(h.Vary...) {
		if name == "*" || len(p.Vary) > maxVaryNames {
			return reason.VaryAll
		}
		if name = http.CanonicalHeaderKey(name); name != acceptEncoding || !plain {
			p.Vary = withName(p.Vary, name)
		}
	}
	p.encoded = len(h.ContentEncoding) > 0
	if slices.Equal(h.ContentEncoding, head.Outer["Content-Encoding"]) {
		return reason.None // outer middleware has yet to compress this body
	}
	p.sniff = p.sniff && !p.encoded
	for coding := range httpspec.Members(h.ContentEncoding...) {
		if coding = strings.ToLower(coding); coding == "identity" {
			continue
		}
		switch p.codings = append(p.codings, coding); {
		case !accepts(q.header, coding):
			return reason.Encoding
		case coding == "gzip":
			p.Vary = withName(p.Vary, acceptEncoding)
		default:
			p.Vary = withName(p.Vary, acceptEncoding+":"+coding)
		}
	}
	if len(p.Vary) > maxVaryNames {
		return reason.VaryAll
	}
	return reason.None
}

func (p *plan) takeLifetime(cfg *config, h *httpspec.Head, control *httpspec.Control, targeted bool, began int64) reason.Reason {
	var wall time.Time
	if len(h.Date)+len(h.Expires)+len(h.Age) > 0 {
		wall = time.Now()
		p.Age = httpspec.InitialAge(h, wall, time.Duration(now()-began))
	}
	given := control.SharedMaxAge
	if !given.Set {
		given = control.MaxAge
	}
	if !given.Set && !targeted {
		given = httpspec.Expires(h, wall)
	}

	listed := slices.Contains(cfg.statuses, p.Status)
	switch p.Status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent, http.StatusMovedPermanently, http.StatusPermanentRedirect:
		listed = true
	}
	switch own := cfg.lifetime; {
	case p.Status < http.StatusOK || answersCondition(p.Status), !listed && given.Value == 0,
		control.MustUnderstand && http.StatusText(p.Status) == "":
		return reason.Status
	// An error that a blanket max-age made storable must not last for the route's whole TTL.
	case own.ttl > 0 && !control.SharedMaxAge.Set && (listed || p.Status < http.StatusInternalServerError):
		p.TTL, p.adaptive = own.ttl, own.max > 0
	case given.Set:
		p.TTL = min(given.Value-p.Age, maxLifetime)
	case own.set:
		return reason.NoLifetime
	default:
		p.TTL = defaultTTL
	}

	if !control.MustRevalidate {
		p.StaleWhileRevalidate, p.StaleIfError = cfg.swr, cfg.sie
		if d := control.StaleWhileRevalidate; d.Set {
			p.StaleWhileRevalidate = min(d.Value, maxLifetime)
		}
		if d := control.StaleIfError; d.Set {
			p.StaleIfError = min(d.Value, maxLifetime)
		}
	}
	// Only the response itself can ask to be served though it was never fresh.
	if p.TTL <= 0 && p.TTL+min(max(control.StaleWhileRevalidate.Value, control.StaleIfError.Value), max(p.StaleWhileRevalidate, p.StaleIfError)) <= 0 {
		return reason.NoLifetime
	}
	if p.Keep = max(p.StaleWhileRevalidate, p.StaleIfError); p.ETag != "" || len(h.LastModified) > 0 {
		p.Keep = max(p.Keep, keepToRevalidate)
	}
	return reason.None
}

// keepToRevalidate is how long a stale entry is kept for the sake of its validators.
const keepToRevalidate = 5 * time.Minute

// provisional returns an entry that is only sent, with old's body if withBody.
func (p *plan) provisional(rt *route, old *Entry, withBody bool) *Entry {
	r := p.Record
	if r.Stored, r.TTL = now(), 0; withBody {
		r.Body = old.body
	}
	return newEntry(&r, rt)
}

func (p *plan) validators() validators {
	v := validators{etag: p.ETag}
	for _, f := range p.Header {
		if httpspec.SameName(f.Name, "Last-Modified") && len(f.Values) > 0 {
			v.modified = f.Values[0]
		}
	}
	return v
}

// madeETagSize is that of 16 bytes in base64, with quotes.
const madeETagSize = 24

// setBody completes the draft with all that depends on the body.
func (p *plan) setBody(cfg *config, body []byte, mayCompress bool) {
	if p.Body = body; cap(body) > len(body)+len(body)/8+64 {
		p.Body = bytes.Clone(body)
	}
	if p.sniff && len(body) > 0 {
		p.Header = append(p.Header, wire.Field{Name: "Content-Type", Values: []string{http.DetectContentType(body)}})
	}
	if !p.hasETag && p.Status < http.StatusMultipleChoices {
		sum := sha256.Sum256(body)
		var tag [madeETagSize]byte
		tag[0], tag[madeETagSize-1] = '"', '"'
		base64.RawURLEncoding.Encode(tag[1:], sum[:16])
		p.ETag, p.MadeETag = string(tag[:]), true
	}
	if cfg.compress && mayCompress && !p.encoded && p.Status == http.StatusOK {
		p.Gzip = gzipped(body)
	}
	if p.Gzip != nil && !p.declaresVary(acceptEncoding) {
		p.Header = append(p.Header, wire.Field{Name: "Vary", Values: []string{acceptEncoding}, Add: true})
	}
	if p.adaptive {
		p.adapt = cfg.ruleFor(p.Status, p.header, body)
	}
}

func (p *plan) declaresVary(name string) bool {
	for _, f := range p.Header {
		if !httpspec.SameName(f.Name, "Vary") {
			continue
		}
		for member := range httpspec.Members(f.Values...) {
			if httpspec.SameName(member, name) {
				return true
			}
		}
	}
	return false
}

var gzipWriters = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

// gzipped returns nil unless compressing saves a tenth.
func gzipped(body []byte) []byte {
	if len(body) < 256 {
		return nil
	}
	var out bytes.Buffer
	w := gzipWriters.Get().(*gzip.Writer)
	defer gzipWriters.Put(w)
	w.Reset(&out)
	if _, err := w.Write(body); err != nil || w.Close() != nil || out.Len() > len(body)/10*9 {
		return nil
	}
	return bytes.Clone(out.Bytes())
}
