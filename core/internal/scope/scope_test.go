package scope

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

const space = Space("routecache:")

func meets(ids []ID, t Target) bool {
	own, _ := space.Request(nil, t)
	return slices.ContainsFunc(ids, func(id ID) bool { return slices.Contains(own, id) })
}

func TestRoute(t *testing.T) {
	targets := map[string]Target{
		"list":    {Path: "/users", Pattern: "/users"},
		"42":      {Path: "/users/42", Pattern: "/users/:id"},
		"43":      {Path: "/users/43", Pattern: "/users/{uid}"},
		"posts":   {Path: "/users/42/posts", Pattern: "/users/{id:[0-9]{1,9}}/posts"},
		"me":      {Path: "/users/me", Pattern: "/users/me"},
		"admin":   {Path: "/users-admin", Pattern: "/users-admin"},
		"spelt":   {Path: "/USERS/%34%32/", Pattern: "/users/:id<int>"},
		"home":    {Path: "/", Pattern: "/{$}"},
		"file":    {Path: "/files/a/b", Pattern: "/files/*name"},
		"isbn":    {Path: "/books/isbn:1", Pattern: "/books/:id"},
		"isbn2":   {Path: "/books/isbn:2", Pattern: "/books/:id"},
		"proxied": {Path: "/shop/items/7", Pattern: "/shop/*"},
		"mounted": {Path: "/items/7", Original: "/v1/items/7", Pattern: "/items/{id}"},
	}
	for route, want := range map[string]string{
		"/users":               "42 43 list me posts spelt",
		"/users/":              "42 43 list me posts spelt",
		"/users?page=2":        "42 43 list me posts spelt",
		"/users/:id":           "42 43 posts spelt",
		"/users/:id?":          "42 43 posts spelt",
		"/users/{id}":          "42 43 posts spelt",
		"/users/{uid:[^/]+}":   "42 43 posts spelt",
		"/users/:id/posts":     "posts",
		"/users/42":            "42 posts spelt",
		"/users/%342":          "42 posts spelt",
		"/files/{path...}":     "file",
		"/files/*":             "file",
		"/files/a":             "file",
		"/books/isbn:1":        "isbn",
		"/shop/items/:id":      "proxied",
		"/shop/other/:id":      "",
		"/v1/items/{id}":       "mounted",
		"/v1":                  "mounted",
		"/never/stored/at/all": "",
		"/":                    strings.Join(slices.Sorted(maps.Keys(targets)), " "),
	} {
		var got []string
		for _, name := range slices.Sorted(maps.Keys(targets)) {
			if meets(space.Route(nil, route), targets[name]) {
				got = append(got, name)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s drops %v, want [%s]", route, got, want)
		}
	}
}

func TestWrite(t *testing.T) {
	list, item := Target{Path: "/users", Pattern: "/users"}, Target{Path: "/users/42", Pattern: "/users/:id"}
	other, me := Target{Path: "/users/43", Pattern: "/users/:id"}, Target{Path: "/users/me", Pattern: "/users/me"}
	posts := Target{Path: "/users/42/posts", Pattern: "/users/:id/posts"}
	all := []Target{list, item, other, me, posts}
	for related, want := range map[bool][]Target{false: {item}, true: {list, item, other, posts}} {
		ids := space.Write(nil, item, related)
		if got := slices.DeleteFunc(slices.Clone(all), func(t Target) bool { return !meets(ids, t) }); !slices.Equal(got, want) {
			t.Errorf("related=%v drops %v, want %v", related, got, want)
		}
	}
}

// Nodes of different releases must agree on these.
func TestIDsAreFrozen(t *testing.T) {
	got := append([]ID{space.Responses(), space.Values(), space.Tag("a"), space.Value("a"), space.Copies("a")}, space.Route(nil, "/users/:id")...)
	want := []ID{
		0x02dda58eaa83e9f4, 0x6035ba2994712f9e, 0x7213d71b7aa53dbb, 0xd77d51d420650686, 0xf0373e72638b9066,
		0xa86f4fe73960ca38, 0xd6528eaf88ed602e, 0xee17a378675f8bfc, 0x1282977bb8a0a1d4,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %#v", got)
	}
}

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, path string
		want          map[string]string
	}{
		{"/a/{id}/b/{rest...}", "/a/%34%2F2/b/c/d", map[string]string{"id": "4/2", "rest": "c/d"}},
		{"/a/:id<int>", "/A/7/", map[string]string{"id": "7"}},
		{"/a/{$}", "/a/", map[string]string{}},
		{"/a/:id", "/a", nil},
		{"/a/:id", "/a/1/2", nil},
		{"/a/b", "/a/c", nil},
	} {
		if got, ok := Match(c.pattern, c.path); ok != (c.want != nil) || ok && !maps.Equal(got, c.want) {
			t.Errorf("Match(%q, %q) = %v, %v", c.pattern, c.path, got, ok)
		}
	}
}

func FuzzOwnPathAndPatternInvalidate(f *testing.F) {
	f.Add("/users/42", "/users/:id")
	f.Add("/a/%zz/../b", `/a/{x:[/]{2}}/\:b/+`)
	f.Add("/f/x", "/f/:n<regex(/)>?/*")
	f.Fuzz(func(t *testing.T, path, pattern string) {
		target := Target{Path: path, Pattern: pattern}
		if _, ok := space.Request(nil, target); !ok || strings.Contains(path, "?") {
			return
		}
		Match(pattern, path)
		for _, route := range []string{path, pattern, "/"} {
			if !meets(space.Route(nil, route), target) {
				t.Errorf("%q does not drop %+v", route, target)
			}
		}
	})
}
