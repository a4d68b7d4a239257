package echorc

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/labstack/echo/v5"

	"github.com/routecache/routecache/core/httprc"
)

// statusOf returns the status that err is rendered with. A real request leaves that to the
// app's error handler, so it has to guess. A background run can ask.
func (x *exchange) statusOf(err error, w *httprc.Writer) int {
	if x.detached && !w.Written() {
		if status := x.render(err); status != 0 {
			return status
		}
	}
	return cmp.Or(echo.StatusCode(err), http.StatusInternalServerError)
}

// render has the app's error handler render err for nobody, and returns the status or zero.
func (x *exchange) render(err error) int {
	c := x.c
	defer c.SetResponse(c.Response())
	res := echo.NewResponse(headerOnly{}, c.Logger())
	c.SetResponse(res)
	c.Echo().HTTPErrorHandler(c, err)
	return res.Status
}

// literal keeps a path from being read as a pattern.
var literal = strings.NewReplacer(":", "%3A", "*", "%2A", "+", "%2B")

// dropIfGone follows a stale answer that stood in for err. If the app renders that as a 404 or
// a 410, the page is deleted and there is no outage.
func (x *exchange) dropIfGone(err error) {
	if status := x.render(err); status == http.StatusNotFound || status == http.StatusGone {
		// The engine tries again by itself.
		_ = x.mw.engine.InvalidateRoute(x.Context(), literal.Replace(x.R.URL.EscapedPath()))
	}
}

// watch notices a failure after the response has begun. A committed Response drops a second
// status and only tells its logger, so the handler's Response logs through the watch.
type watch struct {
	slog.Handler
	failed atomic.Bool

	logger   slog.Logger
	response echo.Response
}

func (*watch) Enabled(context.Context, slog.Level) bool { return true }

func (w *watch) Handle(ctx context.Context, record slog.Record) error {
	if w.failed.Store(true); !w.Handler.Enabled(ctx, record.Level) {
		return nil
	}
	return w.Handler.Handle(ctx, record)
}

// newResponse returns the Response for the handler, and its watch if the run is recorded.
func (x *exchange) newResponse(recording bool) (*echo.Response, *watch) {
	if !recording {
		return echo.NewResponse(nil, x.c.Logger()), nil
	}
	hookErrorHandler(x.c.Echo())
	w := &watch{Handler: x.c.Logger().Handler()}
	w.logger = *slog.New(w)
	w.response = *echo.NewResponse(nil, &w.logger)
	return &w.response, w
}

// sawFailure also counts an error that was handled, and a deadline that passed, behind the cache.
func (w *watch) sawFailure(c *echo.Context) bool {
	return w.failed.Load() || c.Get(handledKey) != nil || errors.Is(c.Request().Context().Err(), context.DeadlineExceeded)
}

// handledKey is set in a context whose error came after its response had begun.
const handledKey = "routecache/late-error"

// errorHook stands in front of the app's error handler. Middleware may give an error to that
// handler and return nil. For a committed response the handler does
// nothing, so its being called is the only sign of the failure.
type errorHook struct{ next echo.HTTPErrorHandler }

func (h errorHook) handle(c *echo.Context, err error) {
	if res, _ := echo.UnwrapResponse(c.Response()); c.Get(callKey) != nil && res != nil && res.Committed {
		c.Set(handledKey, true)
	}
	h.next(c, err)
}

var (
	hooking  sync.Mutex
	hookCode = reflect.ValueOf(errorHook{}.handle).Pointer()
)

// hookErrorHandler installs the hook, once for each app. Middleware first meets its app in a
// request, so others may be reading the field. It is one word, and the lock orders the hook's
// creation before the write, so they get the old handler or the new one. Either is right for
// them, which the race detector cannot know.
//
//go:norace
func hookErrorHandler(app *echo.Echo) {
	hooked := func(h echo.HTTPErrorHandler) bool { return h == nil || reflect.ValueOf(h).Pointer() == hookCode }
	if current := app.HTTPErrorHandler; !hooked(current) {
		hook := errorHook{current}.handle
		hooking.Lock()
		defer hooking.Unlock()
		if !hooked(app.HTTPErrorHandler) {
			app.HTTPErrorHandler = hook
		}
	}
}
