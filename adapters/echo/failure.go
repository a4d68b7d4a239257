package echorc

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/labstack/echo/v4"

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
	var he *echo.HTTPError
	if !errors.As(err, &he) {
		return http.StatusInternalServerError
	}
	if internal := (*echo.HTTPError)(nil); errors.As(he.Internal, &internal) {
		return internal.Code
	}
	return he.Code
}

// render has the app's error handler render err for nobody, and returns the status or zero.
func (x *exchange) render(err error) int {
	c := x.c
	defer c.SetResponse(c.Response())
	res := echo.NewResponse(headerOnly{}, c.Echo())
	c.SetResponse(res)
	c.Echo().HTTPErrorHandler(err, c)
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
// status and only tells its Echo's logger, so the handler's Response gets an Echo whose
// logger is the watch. An Echo is large, so a watch serves one request after another.
type watch struct {
	echo.Logger
	app, standIn *echo.Echo
	failed       atomic.Bool
}

func (w *watch) Warn(args ...any) {
	w.failed.Store(true)
	w.app.Logger.Warn(args...)
}

// newResponse returns the Response for the handler, and its watch if the run is recorded.
func (x *exchange) newResponse(recording bool) (*echo.Response, *watch) {
	app := x.c.Echo()
	if !recording {
		return echo.NewResponse(nil, app), nil
	}
	if x.watch == nil || x.watch.app != app {
		x.watch = &watch{Logger: app.Logger, app: app}
		x.watch.standIn = &echo.Echo{Logger: x.watch}
	}
	hookErrorHandler(app)
	x.watch.failed.Store(false)
	return echo.NewResponse(nil, x.watch.standIn), x.watch
}

// sawFailure also counts an error that was handled, and a deadline that passed, behind the cache.
func (w *watch) sawFailure(c echo.Context) bool {
	return w.failed.Load() || c.Get(handledKey) != nil || errors.Is(c.Request().Context().Err(), context.DeadlineExceeded)
}

// handledKey is set in a context whose error came after its response had begun.
const handledKey = "routecache/late-error"

// errorHook stands in front of the app's error handler. Middleware may give an error to that
// handler and return nil, as Recover does. For a committed response the handler does
// nothing, so its being called is the only sign of the failure.
type errorHook struct{ next echo.HTTPErrorHandler }

func (h errorHook) handle(err error, c echo.Context) {
	if c.Get(callKey) != nil && c.Response().Committed {
		c.Set(handledKey, true)
	}
	h.next(err, c)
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
