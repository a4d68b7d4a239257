package routecache

import (
	"context"
	"net/http"
	"strings"

	"github.com/routecache/routecache/core/internal/httpspec"
)

// Request is what the engine, and the functions given to options, know of an HTTP
// request. An adapter fills in the fields and may reuse the value after [Request.Reset].
// Its strings may be views of a framework's buffers: clone what you keep.
type Request struct {
	Method string
	Host   string
	// Path is escaped, and is the one that the handler sees.
	Path string
	// OriginalPath is the escaped path that the client sent, if a prefix has since
	// been stripped or the path rewritten. Otherwise it is empty.
	OriginalPath string
	// Query is escaped, without its "?".
	Query string
	// Header has each line of the request's header.
	Header Fields
	// ResponseHeader has each line that outer middleware has set on the response.
	ResponseHeader Fields
	// TLS says that the connection is encrypted, and ClientCert that the client
	// presented a certificate.
	TLS, ClientCert bool
	// HasBody says that the request has, or may have, a body.
	HasBody bool

	exchange Exchange
	body     []byte
	facts    facts
	scratch  scratch
}

// scratch is memory that a hit reuses.
type scratch struct {
	key      []byte
	response Response
	stripe   uint8 // picks the counters; zero until the first use
}

// Reset empties r for reuse, keeping its buffers.
func (r *Request) Reset() {
	r.Header, r.ResponseHeader = r.Header[:0], r.ResponseHeader[:0]
	r.Method, r.Host, r.Path, r.OriginalPath, r.Query = "", "", "", "", ""
	r.TLS, r.ClientCert, r.HasBody = false, false, false
	r.exchange, r.body = nil, nil
	r.scratch.response.Body, r.scratch.response.Err = nil, nil
}

// Context returns the request's context.
func (r *Request) Context() context.Context { return r.exchange.Context() }

// Pattern returns the pattern of the matched route.
func (r *Request) Pattern() string { return r.exchange.Route().Pattern }

// Param returns a parameter of the matched route, or "".
func (r *Request) Param(name string) string {
	value, _ := r.param(name)
	return value
}

func (r *Request) param(name string) (string, bool) {
	if params, ok := r.exchange.(ParamReader); ok {
		return params.Param(name)
	}
	return "", false
}

// Body returns the body of a [ReadOnlyPOST], or nil. It must not be changed.
func (r *Request) Body() []byte { return r.body }

// Exchange returns the adapter's side of the request, from which an adapter's
// Context function gets the framework's own context.
func (r *Request) Exchange() Exchange { return r.exchange }

// Field is one line of a header.
type Field struct {
	Name, Value string
}

// Fields are the lines of a header. Names are in any case, and lines with the same
// name are in order.
type Fields []Field

// Get returns the first line with this name, or "".
func (f Fields) Get(name string) string {
	for i := range f {
		if httpspec.SameName(f[i].Name, name) {
			return f[i].Value
		}
	}
	return ""
}

// Append returns f with the lines of h added.
func (f Fields) Append(h http.Header) Fields {
	if len(h) == 0 {
		return f
	}
	for name, values := range h {
		for _, value := range values {
			f = append(f, Field{name, value})
		}
	}
	return f
}

// clone copies all the text into one allocation.
func (f Fields) clone() Fields {
	size := 0
	for _, field := range f {
		size += len(field.Name) + len(field.Value)
	}
	var b strings.Builder
	b.Grow(size)
	own := func(s string) string {
		b.WriteString(s)
		return b.String()[b.Len()-len(s):]
	}
	out := make(Fields, len(f))
	for i, field := range f {
		out[i] = Field{own(field.Name), own(field.Value)}
	}
	return out
}
