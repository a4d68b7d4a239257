package httprc

import (
	"io"
	"net/http"
	"sync/atomic"

	routecache "github.com/routecache/routecache/core"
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

// PassMarked calls Next without a call, while the request has a value for [Exchange.OuterMark] further
// in. self is the exchange that embeds x.
func (x *Exchange) PassMarked(value uint64, self interface{ Next(*routecache.Call) }) {
	m, replaced := x.marks[value%httpcache.Levels], x.R.Response
	if m == nil {
		m = &mark{ReadCloser: http.NoBody}
		m.response.Body, x.marks[value%httpcache.Levels] = m, m
	}
	defer func() {
		m.value.Store(0)
		x.R.Response = replaced
	}()
	m.value.Store(value)
	x.R.Response = &m.response
	self.Next(nil)
}

// OuterMark returns the value that the nearest outer middleware has given to [Exchange.PassMarked]. It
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
