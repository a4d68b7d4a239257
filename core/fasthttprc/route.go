package fasthttprc

import (
	"errors"
	"net/http"
)

// router is a framework's context, where middleware can give the request another path.
type router interface {
	Path(override ...string) string
}

// Unmatched records that no route matches, though middleware may answer. A 404 is then the
// application's page for such requests, and counts as the handler's returning notFound.
func (x *Exchange) Unmatched(notFound error) { x.notFound = notFound }

// Pin records, before Record, that keys or tags may hold parameters from r's path. The
// response is not stored if the chain changes that path.
func (x *Exchange) Pin(r router) { x.router = r }

var errRerouted = errors.New("routecache: middleware behind the cache changed the route's parameters")

// checkRoute fails a run whose response is not from the route that the engine was told of.
func (x *Exchange) checkRoute(pinned string) {
	switch status := x.p.responseHeader.StatusCode(); {
	case x.notFound != nil && status == http.StatusNotFound:
		x.Fail(status, x.notFound)
	case pinned != "" && pinned != x.router.Path() && status < http.StatusInternalServerError:
		x.Fail(status, errRerouted)
	}
}
