package adapters_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/routecache/routecache/conformance/adaptertest"
	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestHandlersDependOnTagsAndValuesAndWritesDropTags(t *testing.T) {
	for name, serve := range map[string]func(adaptertest.App, net.Listener) func(){
		"chi": chiServe, "echo": echoServe, "echov5": echoV5Serve, "fiber": fiberServe, "fiberv3": fiberV3Serve, "gin": ginServe, "http": muxServe,
	} {
		t.Run(name, func(t *testing.T) {
			engine, err := routecache.New(memorystore.New())
			if err != nil {
				t.Fatal(err)
			}
			defer engine.Close()
			source, _ := engine.NewSource("docs") // the name is valid
			page := func(c adaptertest.Context) error {
				source.Read(c.Context(), routecache.Read{Tags: []string{"docs:own/" + c.Param("id")}})
				source.Read(context.Background(), routecache.Read{Tags: []string{"docs:any/" + c.Param("id")}})
				_, err := routecache.Fetch(c.Context(), engine, "value", func(ctx context.Context) (int, error) {
					return 1, routecache.AddTags(ctx, "tag:value")
				})
				if err := errors.Join(err, routecache.AddTags(c.Context(), "tag:"+c.Param("id"))); err != nil {
					t.Error(err)
				}
				_, err = c.WriteString("page")
				return err
			}
			write := func(status int, tag string) adaptertest.Route {
				return adaptertest.Route{
					Method: "POST", Pattern: fmt.Sprint("/write", status, "/{id}"),
					Use:     []adaptertest.Layer{{Kind: adaptertest.Invalidate, Patterns: []string{tag, "tag:{missing}"}}},
					Handler: func(c adaptertest.Context) error { c.Status(status); return nil },
				}
			}
			l, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			defer serve(adaptertest.App{Engine: engine, Root: adaptertest.Group{Routes: []adaptertest.Route{
				{Method: "GET", Pattern: "/pages/{id}", Use: []adaptertest.Layer{{Kind: adaptertest.Cache}}, Handler: page},
				write(200, "tag:{id}"), write(400, "tag:{id}"),
			}}}, l)()

			for _, step := range []string{
				"GET /pages/1 MISS", "GET /pages/2 MISS", "GET /pages/1?credentials BYPASS",
				"POST /write400/1 ", "GET /pages/1 HIT",
				"POST /write200/1 ", "GET /pages/1 MISS", "GET /pages/2 HIT",
				"POST /write200/value ", "GET /pages/1 MISS", "GET /pages/2 MISS",
				"docs:own/1", "GET /pages/1 MISS", "GET /pages/2 HIT",
				"docs:any/2", "GET /pages/1 HIT", "GET /pages/2 MISS",
			} {
				words := strings.Split(step, " ")
				if len(words) == 1 {
					if err := engine.InvalidateTags(t.Context(), step); err != nil {
						t.Fatal(err)
					}
					continue
				}
				req, _ := http.NewRequest(words[0], "http://"+l.Addr().String()+words[1], nil)
				if req.Close = true; req.URL.RawQuery != "" {
					req.SetBasicAuth("a", "b")
				}
				res, err := http.DefaultClient.Do(req)
				if err != nil {
					t.Fatal(err)
				}
				_, _ = io.Copy(io.Discard, res.Body)
				res.Body.Close()
				if got := res.Header.Get("X-Cache"); got != words[2] {
					t.Errorf("%s: got %q", step, got)
				}
			}
		})
	}
}
