package adapters_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
)

// TestSale runs the app that each adapter has for its example.
func TestSale(t *testing.T) {
	for name, serve := range map[string]func(adaptertest.App, net.Listener) func(){
		"Gin": ginServe, "Chi": chiServe, "Echo": echoServe, "EchoV5": echoV5Serve, "Fiber": fiberServe, "FiberV3": fiberV3Serve, "ServeMux": muxServe,
	} {
		t.Run(name, func(t *testing.T) {
			var discount atomic.Int32
			l, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			defer serve(adaptertest.App{Engine: newMemoryEngine(t), Root: adaptertest.Group{
				Use: []adaptertest.Layer{{Kind: adaptertest.Cache}},
				Routes: []adaptertest.Route{{Method: http.MethodGet, Pattern: "/products/{id}", Handler: func(c adaptertest.Context) error {
					_, err := fmt.Fprintf(c, "product %s costs %d", c.Param("id"), 20-discount.Load())
					return err
				}}, {
					Method: http.MethodPost, Pattern: "/sale", Use: []adaptertest.Layer{{Kind: adaptertest.Invalidate, Patterns: []string{"/products/:id"}}},
					Handler: func(c adaptertest.Context) error {
						discount.Store(5)
						_, err := c.WriteString("on sale")
						return err
					},
				}},
			}}, l)()
			for _, step := range [][3]string{
				{http.MethodGet, "/products/42", "MISS product 42 costs 20"},
				{http.MethodGet, "/products/42", "HIT product 42 costs 20"},
				{http.MethodPost, "/sale", "BYPASS on sale"},
				{http.MethodGet, "/products/42", "MISS product 42 costs 15"},
			} {
				req, _ := http.NewRequestWithContext(t.Context(), step[0], "http://"+l.Addr().String()+step[1], nil)
				req.Close = true
				res, err := http.DefaultClient.Do(req)
				if err != nil {
					t.Fatal(err)
				}
				body, err := io.ReadAll(res.Body)
				_ = res.Body.Close()
				if got := res.Header.Get("X-Cache") + " " + string(body); got != step[2] || err != nil {
					t.Errorf("%s %s: got %q, %v; want %q", step[0], step[1], got, err, step[2])
				}
			}
		})
	}
}

// TestFiberWarm runs the Fiber adapters' example of Warmer.
func TestFiberWarm(t *testing.T) {
	onBothFibers(t, fiberSettings{}, func(s *fiberSite) {
		s.add("GET", "/products/:id", s.cache(), func(c fiberContext) error { return c.SendString("product " + c.Param("id")) })
		_, err := routecache.Warm(s.Context(), []string{"http://example.com/products/1", "http://example.com/products/2"}, s.warmer(nil))
		s.must(err)
		s.get("/products/2").is("HIT", "product 2")
	})
}
