package cluster_test

import (
	"net"
	"net/http"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

// frameworks each serve GET and PUT on /items/{id} and /other/{id}.
var frameworks = map[string]func(net.Listener, *routecache.Engine, query) error{
	"net/http": serveMux,
}

var collections = []string{"/items", "/other"}

func (q query) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPut {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	page, tag := q(r.URL.Path)
	w.Header().Set("Cache-Tag", tag)
	_, _ = w.Write(page)
}

func serveMux(l net.Listener, engine *routecache.Engine, q query) error {
	mux := http.NewServeMux()
	for _, collection := range collections {
		mux.Handle(collection+"/{id}", q)
	}
	return http.Serve(l, httprc.Middleware(engine)(mux))
}
