package httprc

import (
	"io"
	"net/http"
	"sync/atomic"
)

// mark travels in a request's field Response, which no server sets and every copy keeps. A context
// would cost an allocation. A copy can outlast the request, and then finds zero or another's value.
type mark struct {
	io.ReadCloser
	value    atomic.Uint64
	response http.Response  // has the mark as its body
	replaced *http.Response // while the mark is set
}

// Mark leaves value on the request for [Exchange.OuterMark] further in. Zero takes it back.
func (x *Exchange) Mark(value uint64) {
	m := &x.mark
	if m.ReadCloser == nil {
		m.ReadCloser, m.response.Body = http.NoBody, m
	}
	if m.value.Store(value); value != 0 {
		m.replaced, x.R.Response = x.R.Response, &m.response
	} else {
		m.replaced, x.R.Response = nil, m.replaced
	}
}

// OuterMark returns the value that the nearest outer middleware has given to [Exchange.Mark].
func (x *Exchange) OuterMark() (value uint64, found bool) {
	if res := x.R.Response; res != nil {
		if m, ok := res.Body.(*mark); ok {
			return m.value.Load(), true
		}
	}
	return 0, false
}
