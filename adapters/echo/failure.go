package echorc

import (
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/labstack/echo/v4"

	"github.com/routecache/routecache/core/httprc/echobase"
)

// StatusOf returns the status that Echo's own error handler gives err.
func (x *exchange) StatusOf(err error) int {
	var he *echo.HTTPError
	if !errors.As(err, &he) {
		return http.StatusInternalServerError
	}
	if internal := (*echo.HTTPError)(nil); errors.As(he.Internal, &internal) {
		return internal.Code
	}
	return he.Code
}

// Render has the app's error handler render err to w, and returns the status or zero.
func (x *exchange) Render(err error, w http.ResponseWriter) int {
	c := x.C
	defer c.SetResponse(c.Response())
	res := echo.NewResponse(w, c.Echo())
	c.SetResponse(res)
	c.Echo().HTTPErrorHandler(err, c)
	return res.Status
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

// newResponse returns the Response for the handler, which x.watch watches if the run is recorded.
func (x *exchange) newResponse(recording bool) *echo.Response {
	app := x.C.Echo()
	if !recording {
		return echo.NewResponse(nil, app)
	}
	if x.watch == nil || x.watch.app != app {
		x.watch = &watch{Logger: app.Logger, app: app}
		x.watch.standIn = &echo.Echo{Logger: x.watch}
	}
	hookErrorHandler(&app.HTTPErrorHandler)
	x.watch.failed.Store(false)
	return echo.NewResponse(nil, x.watch.standIn)
}

var hookErrorHandler = echobase.Hook(errorHook)

//go:norace
func errorHook(next echo.HTTPErrorHandler, late func(echo.Context)) echo.HTTPErrorHandler {
	return func(err error, c echo.Context) {
		if c.Response().Committed {
			late(c)
		}
		next(err, c)
	}
}
