package adaptertest

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	routecache "github.com/routecache/routecache/core"
)

var cdnChecks = []check{
	{"CDN/SurrogateKey", func(s *subject) { passesTagsOn(s, "Surrogate-Key") }},
	{"CDN/CacheTag", func(s *subject) { passesTagsOn(s, "Cache-Tag") }},
	{"CDN/XKey", func(s *subject) { passesTagsOn(s, "xkey") }},
}

func passesTagsOn(s *subject, name string) {
	purged := make(chan []string, 1)
	a := s.site(routecache.CDNTags(name), routecache.OnInvalidate(func(_ context.Context, tags []string) error {
		purged <- tags
		return nil
	}))
	var many []string
	for i := range 300 {
		many = append(many, fmt.Sprintf("item:%015d", i))
	}
	a.start(Group{
		Use: []Layer{before(func(c Context) { c.SetHeader("Cache-Tag", "outer") }), cache(routecache.Tags("page:{id}"))},
		Routes: []Route{
			a.route(http.MethodGet, "/pages/{id}", sayWith("Cache-Tag: brand:7", name+": own", `ETag: "1"`)),
			a.route(http.MethodPut, "/pages/{id}", say),
			a.route(http.MethodGet, "/many", sayWith("Cache-Tag: "+strings.Join(many, ","))),
			a.route(http.MethodGet, "/absent", func(c Context, _ int) error { return c.Fail(http.StatusNotFound) }),
		},
	})
	// This leaves out the check that no client sees Cache-Tag.
	tagsOf := func(outcome, method, target string, want []string, header ...string) []string {
		s.Helper()
		r := a.try(a.request(a.ctx, method, target, "", header...)).is(outcome)
		tags := strings.FieldsFunc(strings.Join(r.header.Values(name), " "), func(r rune) bool { return r == ' ' || r == ',' })
		for _, tag := range want {
			r.require(slices.Contains(tags, tag), "%s to have %s", name, tag)
		}
		if name != "Cache-Tag" {
			r.sound()
		}
		return tags
	}
	own := []string{"page:1", "brand:7", "own"}
	tags := tagsOf(miss, http.MethodGet, page, own)
	tagsOf(hit, http.MethodGet, page, tags)
	tagsOf(hit, http.MethodHead, page, tags)
	tagsOf(hit, http.MethodGet, page, tags, `If-None-Match: "1"`)
	tagsOf(hit, http.MethodGet, page, tags, "Range: bytes=0-1")
	tagsOf(miss, http.MethodGet, "/pages/2", []string{"page:2"}, `If-None-Match: "1"`)
	tagsOf(miss, http.MethodGet, "/many", many)
	tagsOf(hit, http.MethodGet, "/many", many)
	tagsOf(miss, http.MethodGet, "/absent", []string{"rc-any"})
	tagsOf(bypass, http.MethodGet, page, []string{"rc-any"}, "Authorization: a")

	a.send(http.MethodPut, page, "")
	select {
	case heard := <-purged:
		if !slices.ContainsFunc(heard, func(tag string) bool { return slices.Contains(tags, tag) }) {
			s.Fatalf("a write purged %q, which leaves %q", heard, tags)
		}
	default:
		s.Fatal("a write was answered before the hook had heard of it")
	}
}
