package operations

import (
	"context"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/integration/internal/servers"
	memorystore "github.com/routecache/routecache/stores/memory"
)

var screenshots = flag.String("screenshots", "", "a `folder` for pictures of the admin page")

// TestScreenshots pictures the page with no traffic, under half a minute of it, and with a dead store.
func TestScreenshots(t *testing.T) {
	if *screenshots == "" {
		t.Skip("give -screenshots a folder")
	}
	server, body := servers.Redis(t), says(strings.Repeat("some text ", 900))
	var nodes []*site
	for range 3 {
		nodes = append(nodes, shopOn(redisEngine(t, server, routecache.L1(memorystore.New()), routecache.TTL(8*time.Second), routecache.Verify(0.01)), body))
	}
	s := nodes[0]
	origin := serve(t, s)
	b := open(t, startBrowser(t), origin+"/admin/cache/")
	b.shows("#health", "Waiting")
	b.shoot("empty")

	ctx, stop := context.WithCancel(t.Context())
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	load.Go(func() { browse(ctx, nodes, origin) })
	b.do(chromedp.Reload(), chromedp.Sleep(32*time.Second))
	b.enter("#lookup-url", "/products/1\r")
	b.shows("#lookup-result", "State")
	b.do(chromedp.Blur(chromedp.CSS("#lookup-url")))
	b.shoot("busy")

	b.click("#routes .name")
	breakStore(t, server, s, "/products/")
	b.shows("#health", "Store down")
	b.enter("#target", "/products\r")
	b.shows("#invalidate-result", "Dropped")
	b.shoot("outage")
	b.click("#drop-all")
	b.shoot("confirm")
}

// shopOn has a route in shadow that would leak.
func shopOn(engine *routecache.Engine, body http.Handler) *site {
	prices := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header.Get("X-Tenant")) })
	return newSite(engine).route("/prices", slow(30*time.Millisecond, prices), routecache.Shadow()).
		route("/products", slow(85*time.Millisecond, body), routecache.TTL(time.Second), routecache.StaleWhileRevalidate(time.Minute)).
		route("/products/{id}", slow(24*time.Millisecond, body), routecache.AdaptiveTTL(3*time.Second, time.Hour), routecache.Tags("product:{id}")).
		route("/search", slow(140*time.Millisecond, body)).
		route("/cart", body).
		route("/offers", slow(12*time.Millisecond, says("offers", "Set-Cookie: seen=1")))
}

// browse sends a few hundred requests a second, in waves.
func browse(ctx context.Context, nodes []*site, origin string) {
	random := rand.New(rand.NewPCG(1, 2))
	popular := rand.NewZipf(random, 1.5, 2, 400)
	var requests sync.WaitGroup
	defer requests.Wait()
	for start := time.Now(); ctx.Err() == nil; {
		method, path, header := "GET", fmt.Sprint("/products/", 1+popular.Uint64()), "Accept: */*"
		switch n := random.IntN(200); {
		case n < 1:
			method, path = "PUT", fmt.Sprint("/products/", 2+random.IntN(50))
		case n < 5:
			path = "/offers"
		case n < 13:
			path, header = "/cart", "Cookie: session=1"
		case n < 20:
			path, header = "/prices", fmt.Sprint("X-Tenant: ", random.IntN(2))
		case n < 35:
			path = fmt.Sprint("/search?q=", popular.Uint64()/2)
		case n < 80:
			path = fmt.Sprint("/products?page=", popular.Uint64()%12)
		}
		h := nodes[random.IntN(len(nodes))]
		requests.Go(func() { send(h, method, origin+path, "", header) })
		time.Sleep(time.Duration(float64(time.Second) / (450 + 150*math.Sin(time.Since(start).Seconds()/3))))
	}
}

func (b tab) shoot(state string) {
	for _, width := range []int64{1280, 390} {
		for _, scheme := range []string{"light", "dark"} {
			must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			}))
			b.do(chromedp.EmulateViewport(width, 700), chromedp.Sleep(100*time.Millisecond))
			name := filepath.Join(*screenshots, fmt.Sprintf("%s-%s-%d.png", state, scheme, width))
			equal(b.t, name, os.WriteFile(name, run(b, chromedp.FullScreenshot(100)), 0o644), nil)
		}
	}
	b.do(chromedp.EmulateViewport(1280, 900))
}
