package httprc

import (
	"io"
	"net/http"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/httpcache"
)

// mark travels in a request's field Response, which no server sets and every copy keeps. A context
// would cost an allocation. A copy can outlast its request, and then finds zero or another request's
// value. So each mark is used for one level alone.
type mark struct {
	io.ReadCloser
	value    atomic.Uint64
	response http.Response // has the mark as its body
}

// Mark leaves value on the request for [Exchange.OuterMark] further in. Zero takes it back.
func (x *Exchange) Mark(value uint64) {
	if value == 0 {
		x.marked.value.Store(0)
		x.R.Response, x.replaced = x.replaced, nil
		return
	}
	kept := &x.marks[value%httpcache.Levels]
	if *kept == nil {
		*kept = &mark{ReadCloser: http.NoBody}
		(*kept).response.Body = *kept
	}
	x.marked, x.replaced = *kept, x.R.Response
	x.marked.value.Store(value)
	x.R.Response = &x.marked.response
}

// OuterMark returns the value that the nearest outer middleware has given to [Exchange.Mark]. It
// finds zero if that middleware has returned, whether it had left a mark or a call.
func (x *Exchange) OuterMark() (value uint64, found bool) {
	if m := markOf(x.R); m != nil {
		return m.value.Load(), true
	}
	a, _ := x.R.Context().Value(endedKey{}).(*attached)
	return 0, a != nil && a.target == x.R.RequestURI
}

func markOf(r *http.Request) (m *mark) {
	if r.Response != nil {
		m, _ = r.Response.Body.(*mark)
	}
	return m
}
