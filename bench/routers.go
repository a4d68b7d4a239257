package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync/atomic"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	fiberv2 "github.com/gofiber/fiber/v2"
	fiberv3 "github.com/gofiber/fiber/v3"
	echov4 "github.com/labstack/echo/v4"
	echov5 "github.com/labstack/echo/v5"

	chirc "github.com/routecache/routecache/adapters/chi"
	echov4rc "github.com/routecache/routecache/adapters/echo"
	echov5rc "github.com/routecache/routecache/adapters/echov5"
	fiberv2rc "github.com/routecache/routecache/adapters/fiber"
	fiberv3rc "github.com/routecache/routecache/adapters/fiberv3"
	ginrc "github.com/routecache/routecache/adapters/gin"
	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

const (
	contentType = "application/json"
	pattern     = "/products/:id"
)

// site describes an application of one route, behind routecache, a peer or nothing.
type site struct {
	// With no body, the handler does nothing at all.
	body   []byte
	engine *routecache.Engine
	peer   peer
	// nested adds a second middleware of the engine, which takes over from the first.
	nested bool
	// runs counts the handler's runs. It is nil where the handler is what is timed, since
	// the cores would contend for it.
	runs *atomic.Int64
}

// body compresses about as a list from an API does.
func body(size int) (b []byte) {
	random := rand.New(rand.NewPCG(1, 2))
	woods := []string{"Walnut", "Oak", "Pine", "Birch", "Ash"}
	for len(b) < size {
		b = fmt.Appendf(b, `{"id":%d,"name":"%s desk","sku":"%08x","price":%d},`, random.IntN(1e6), woods[random.IntN(len(woods))], random.Uint32(), random.IntN(1e4))
	}
	return b[:size:size]
}

func (s *site) respond() []byte {
	if s.runs != nil {
		s.runs.Add(1)
	}
	return s.body
}

func (s *site) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	if s.body != nil {
		w.Header().Set("Content-Type", contentType)
		_, _ = w.Write(s.respond())
	}
}

type router struct {
	name  string
	build func(*site) app
	// peers makes the router's usual caches.
	peers func(s *session, redisAddr string) ([]peer, error)
	// inDepth gives it more rows.
	inDepth bool
	// header replaces requestHeader.
	header http.Header
}

var (
	ginRouter = router{name: "gin", build: onGin, peers: ginPeers, inDepth: true}
	muxRouter = router{name: "servemux", build: onServeMux, peers: httpPeers}
	routers   = []router{
		ginRouter,
		{name: "echov4", build: onEchoV4, peers: httpPeers},
		{name: "echov5", build: onEchoV5, peers: httpPeers},
		{name: "fiberv2", build: onFiberV2, peers: fiberV2Peers, inDepth: true},
		{name: "fiberv3", build: onFiberV3, peers: fiberV3Peers, inDepth: true},
		{name: "chi", build: onChi, peers: httpPeers},
		muxRouter,
	}
)

func init() { gin.SetMode(gin.ReleaseMode) }

func onGin(s *site) app {
	r := gin.New()
	if s.engine != nil {
		r.Use(ginrc.Middleware(s.engine))
	} else if s.peer.gin != nil {
		r.Use(s.peer.gin)
	}
	if s.nested {
		r.Use(ginrc.Middleware(s.engine))
	}
	r.GET(pattern, func(c *gin.Context) {
		if s.body != nil {
			c.Data(http.StatusOK, contentType, s.respond())
		}
	})
	return httpApp{r}
}

func onEchoV4(s *site) app {
	e := echov4.New()
	if s.engine != nil {
		e.Use(echov4rc.Middleware(s.engine))
	} else if s.peer.http != nil {
		e.Use(echov4.WrapMiddleware(s.peer.http))
	}
	e.GET(pattern, func(c echov4.Context) error {
		if s.body == nil {
			return nil
		}
		return c.Blob(http.StatusOK, contentType, s.respond())
	})
	return httpApp{e}
}

func onEchoV5(s *site) app {
	e := echov5.New()
	if s.engine != nil {
		e.Use(echov5rc.Middleware(s.engine))
	} else if s.peer.http != nil {
		e.Use(echov5.WrapMiddleware(s.peer.http))
	}
	e.GET(pattern, func(c *echov5.Context) error {
		if s.body == nil {
			return nil
		}
		return c.Blob(http.StatusOK, contentType, s.respond())
	})
	return httpApp{e}
}

func onFiberV2(s *site) app {
	a := fiberv2.New()
	if s.engine != nil {
		a.Use(fiberv2rc.Middleware(s.engine))
	} else if s.peer.fiberV2 != nil {
		a.Use(s.peer.fiberV2)
	}
	a.Get(pattern, func(c *fiberv2.Ctx) error {
		if s.body == nil {
			return nil
		}
		c.Set("Content-Type", contentType)
		return c.Send(s.respond())
	})
	return fastApp{a.Handler(), a.Server()}
}

func onFiberV3(s *site) app {
	a := fiberv3.New()
	if s.engine != nil {
		a.Use(fiberv3rc.Middleware(s.engine))
	} else if s.peer.fiberV3 != nil {
		a.Use(s.peer.fiberV3)
	}
	a.Get(pattern, func(c fiberv3.Ctx) error {
		if s.body == nil {
			return nil
		}
		c.Set("Content-Type", contentType)
		return c.Send(s.respond())
	})
	return fastApp{a.Handler(), a.Server()}
}

func onChi(s *site) app {
	r := chi.NewRouter()
	if s.engine != nil {
		r.Use(chirc.Middleware(s.engine))
	} else if s.peer.http != nil {
		r.Use(s.peer.http)
	}
	r.Get("/products/{id}", s.ServeHTTP)
	return httpApp{r}
}

func onServeMux(s *site) app {
	mux := http.NewServeMux()
	mux.Handle("GET /products/{id}", s)
	if s.engine != nil {
		return httpApp{httprc.Middleware(s.engine)(mux)}
	}
	if s.peer.http != nil {
		return httpApp{s.peer.http(mux)}
	}
	return httpApp{mux}
}
