package engine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// erring is the exchange of a framework whose handlers return errors, and which cannot
// refresh in the background.
type erring struct {
	httprc.Exchange
	handler func(http.ResponseWriter) error
}

func (*erring) Route() routecache.Route                         { return routecache.Route{Pattern: "/"} }
func (*erring) Detach() func(context.Context, *routecache.Call) { return nil }

func (x *erring) Next(call *routecache.Call) {
	x.Record(call, func(w *httprc.Writer, _ *http.Request) {
		if err := x.handler(w); err != nil {
			w.Fail(http.StatusInternalServerError, err)
		}
	})
}

// serveErring puts handler behind the rig's engine, through an erring exchange.
func (r *rig) serveErring(handler func(w http.ResponseWriter, run int32) error) {
	m := routecache.NewMiddleware(r.engine)
	r.app = http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		x := &erring{handler: func(w http.ResponseWriter) error { return handler(w, r.runs.Add(1)) }}
		m.Serve(x, x.Start(w, req))
	})
}

func TestAnErrorAfterTheBodyBeganIsIncomplete(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil)
		r.serveErring(func(w http.ResponseWriter, run int32) error {
			time.Sleep(time.Second)
			if fmt.Fprint(w, "row ", run); run == 1 {
				return errors.New("the connection broke")
			}
			return nil
		})
		var leader *httptest.ResponseRecorder
		var all sync.WaitGroup
		all.Go(func() { leader = r.want("MISS", "/") })
		time.Sleep(time.Millisecond)
		for range 5 {
			all.Go(func() { equal(t, "a waiter's body", r.do("GET", "/").Body.String(), "row 2") })
		}
		all.Wait()
		equal(t, "Cache-Status", leader.Header().Get("Cache-Status"), "routecache; fwd=uri-miss; detail=incomplete")
		equal(t, "the number of runs", r.runs.Load(), 2)
	})
}
