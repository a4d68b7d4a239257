package httpspec

import (
	"net/http"
	"slices"
)

// Head has the lines of the fields that decide how a response is cached.
type Head struct {
	CacheControl, CDNCacheControl, SurrogateControl []string
	Expires, Age, Date                              []string
	ETag, LastModified, Vary, CacheTag              []string
	ContentType, ContentEncoding                    []string
	ContentLength, ContentRange                     []string
	Connection, Trailer, AccelBuffering             []string
	SurrogateKey, XKey                              []string
	// Typed says that Content-Type is set, if only to nothing.
	Typed bool
}

// Add takes a field's lines if it is one of these, however it is spelt. One pass over a header
// costs less than looking each of them up.
func (p *Head) Add(name string, lines []string) {
	field := p.field(name)
	if field == nil {
		field = p.field(http.CanonicalHeaderKey(name))
	}
	switch p.Typed = p.Typed || field == &p.ContentType; {
	case field == nil:
	case *field == nil:
		*field = lines
	default:
		*field = slices.Concat(*field, lines)
	}
}

// Read adds every field of h.
func (p *Head) Read(h http.Header) {
	for name, lines := range h {
		p.Add(name, lines)
	}
}

func (p *Head) field(name string) *[]string {
	switch name {
	case "Age":
		return &p.Age
	case "Cache-Control":
		return &p.CacheControl
	case "Cache-Tag":
		return &p.CacheTag
	case "Cdn-Cache-Control":
		return &p.CDNCacheControl
	case "Connection":
		return &p.Connection
	case "Content-Encoding":
		return &p.ContentEncoding
	case "Content-Length":
		return &p.ContentLength
	case "Content-Range":
		return &p.ContentRange
	case "Content-Type":
		return &p.ContentType
	case "Date":
		return &p.Date
	case "Etag":
		return &p.ETag
	case "Expires":
		return &p.Expires
	case "Last-Modified":
		return &p.LastModified
	case "Surrogate-Control":
		return &p.SurrogateControl
	case "Surrogate-Key":
		return &p.SurrogateKey
	case "Xkey":
		return &p.XKey
	case "Trailer":
		return &p.Trailer
	case "Vary":
		return &p.Vary
	case "X-Accel-Buffering":
		return &p.AccelBuffering
	}
	return nil
}
