package httprc

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"reflect"

	routecache "github.com/routecache/routecache/core"
)

// TryFork is [Exchange.Fork] for a run that must share nothing with a request. It returns
// nil if ctx, one of its values or one of values may hold on to a request, its response or
// a router's pooled context. Detach should then return nil.
//
// ctx is what the adapter's Context method returns. For each of its values that the adapter
// has a copy of, such as the framework's own context, swap returns that copy and true. The
// run's context shows the copy instead. swap may be nil.
func (x *Exchange) TryFork(ctx context.Context, swap func(value any) (any, bool), values ...any) func(context.Context) *Exchange {
	s := search{swap: swap}
	if s.holds(reflect.ValueOf(ctx), swap != nil) {
		return nil
	}
	for _, value := range values {
		if s.holds(reflect.ValueOf(value), false) {
			return nil
		}
	}
	fork := x.Fork()
	if swap == nil {
		return fork
	}
	return func(ctx context.Context) *Exchange { return fork(&swapped{ctx, swap}) }
}

type swapped struct {
	context.Context
	swap func(any) (any, bool)
}

func (s *swapped) Value(key any) any {
	value := s.Context.Value(key)
	if copied, ok := s.swap(value); ok {
		return copied
	}
	return value
}

// Fork copies the request and the response header so far, for Detach. The function that it
// returns gives an exchange with that context, whose response goes nowhere.
func (x *Exchange) Fork() func(context.Context) *Exchange {
	r, header, body := x.R.Clone(context.Background()), cloneHeader(x.W.Header()), x.body
	if r.Body, r.GetBody = http.NoBody, nil; body != nil {
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	return func(ctx context.Context) *Exchange {
		// The request's own outer calls have ended.
		ctx = context.WithValue(ctx, callKey{}, (*routecache.Call)(nil))
		return &Exchange{W: &sink{header: header}, R: r.WithContext(ctx), body: body}
	}
}

// sink is a response that nobody reads.
type sink struct {
	header http.Header
	status int
}

func (s *sink) Header() http.Header { return s.header }
func (s *sink) Flush()              {}

func (s *sink) WriteHeader(status int) {
	if s.status < http.StatusOK {
		s.status = status
	}
}

func (s *sink) Write(p []byte) (int, error) {
	s.WriteHeader(http.StatusOK)
	return len(p), nil
}
