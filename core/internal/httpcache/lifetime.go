package httpcache

import (
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/reason"
)

// controlOf returns the directives that are meant for this cache, and whether they come from
// CDN-Cache-Control.
func controlOf(h *httpspec.Head) (httpspec.Control, bool) {
	control := httpspec.ParseControl(h.CacheControl)
	targeted, isTargeted := httpspec.ParseTargeted(h.CDNCacheControl)
	if isTargeted {
		targeted.Private = targeted.Private || control.Private
		targeted.NoTransform = control.NoTransform
		if !targeted.MaxAge.Set && !targeted.SharedMaxAge.Set {
			// A lifetime of our own must not come to override these.
			targeted.NoStore, targeted.NoCache = targeted.NoStore || control.NoStore, targeted.NoCache || control.NoCache
		}
		if control = targeted; !control.SharedMaxAge.Set {
			control.SharedMaxAge = control.MaxAge
		}
	}
	return control, isTargeted
}

// takeLifetime works out for how long the response is fresh, and for how long it is kept.
func (p *plan) takeLifetime(o *Options, h *httpspec.Head, control *httpspec.Control, targeted bool, began int64) reason.Reason {
	var wall time.Time
	if len(h.Date)+len(h.Expires)+len(h.Age) > 0 {
		wall = time.Now()
		p.Age = httpspec.InitialAge(h, wall, clock.Since(began))
	}
	given := control.SharedMaxAge
	if !given.Set {
		given = control.MaxAge
	}
	if !given.Set && !targeted {
		given = httpspec.Expires(h, wall)
	}

	listed := slices.Contains(o.Statuses, p.Status)
	switch p.Status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent, http.StatusMovedPermanently, http.StatusPermanentRedirect:
		listed = true
	}
	switch own := o.Lifetime; {
	case p.Status < http.StatusOK || AnswersCondition(p.Status), !listed && given.Value == 0,
		control.MustUnderstand && http.StatusText(p.Status) == "":
		return reason.Status
	// An error that a blanket max-age made storable must not last for the route's whole TTL.
	case own.TTL > 0 && !control.SharedMaxAge.Set && (listed || p.Status < http.StatusInternalServerError):
		p.TTL, p.adaptive = own.TTL, own.Max > 0
	case given.Set:
		p.TTL = min(given.Value-p.Age, cache.MaxLifetime)
	case own.Set:
		return reason.NoLifetime
	default:
		p.TTL = cache.DefaultTTL
	}

	if !control.MustRevalidate {
		p.StaleWhileRevalidate, p.StaleIfError = o.StaleWhileRevalidate, o.StaleIfError
		if d := control.StaleWhileRevalidate; d.Set {
			p.StaleWhileRevalidate = min(d.Value, cache.MaxLifetime)
		}
		if d := control.StaleIfError; d.Set {
			p.StaleIfError = min(d.Value, cache.MaxLifetime)
		}
	}
	// Only the response itself can ask to be served though it was never fresh.
	if p.TTL <= 0 && p.TTL+min(max(control.StaleWhileRevalidate.Value, control.StaleIfError.Value), max(p.StaleWhileRevalidate, p.StaleIfError)) <= 0 {
		return reason.NoLifetime
	}
	if p.Keep = max(p.StaleWhileRevalidate, p.StaleIfError); p.ETag != "" || len(h.LastModified) > 0 {
		p.Keep = max(p.Keep, keepToRevalidate)
	}
	return reason.None
}

// keepToRevalidate is how long a stale entry is kept for the sake of its validators.
const keepToRevalidate = 5 * time.Minute
