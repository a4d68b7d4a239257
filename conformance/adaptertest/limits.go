package adaptertest

import (
	"net/http"
	"strconv"
	"strings"

	routecache "github.com/routecache/routecache/core"
)

// sized answers with as many bytes as the path says.
func sized(c Context, _ int) error {
	size, err := strconv.Atoi(c.Param("id"))
	if err != nil {
		return err
	}
	return write(c, strings.Repeat("x", size))
}

var limitChecks = []check{
	{"Limits/BodySize", func(s *subject) {
		a := s.cached(sized, routecache.MaxBodySize(1000))
		a.stores("/pages/1000")
		a.passes(miss, "body-too-large", "/pages/1001").says(strings.Repeat("x", 1001))
		a.get("/pages/1002", `If-None-Match: "a"`).code(http.StatusOK).says(strings.Repeat("x", 1002))
	}},
	{"Limits/DefaultBodySize", func(s *subject) {
		const size = 2<<20 + 1
		s.cached(sized).passes(miss, "body-too-large", "/pages/"+strconv.Itoa(size)).says(strings.Repeat("x", size))
	}},
	{"Limits/KeyLength", func(s *subject) {
		// Many servers refuse a URL this long.
		long := routecache.Key(func(*routecache.Request) string { return strings.Repeat("k", 17<<10) })
		s.cached(say, long).passes(bypass, "key-too-long", page)
	}},
	{"Limits/PathDepth", func(s *subject) {
		a := s.site()
		a.start(Group{Use: []Layer{cache()}, Routes: a.reads("/files/*")})
		a.stores("/files" + strings.Repeat("/a", 63))
		a.passes(bypass, "path-too-deep", "/files"+strings.Repeat("/a", 64))
	}},
	{"Limits/Tags", func(s *subject) {
		a := s.cached(func(c Context, run int) error {
			n, _ := strconv.Atoi(c.Param("id"))
			tags := make([]string, n)
			for i := range tags {
				tags[i] = strconv.Itoa(i)
			}
			return sayWith("Cache-Tag: "+strings.Join(tags, ","))(c, run)
		})
		a.drops("/pages/200 /pages/100", "/pages/200", a.byTags("199"))
		a.passes(miss, "too-many-tags", "/pages/1025")
	}},
	{"Limits/HeaderSize", func(s *subject) {
		large := strings.Repeat("h", 65<<10)
		s.cached(sayWith("X-Large: "+large)).passes(miss, "header-too-large", page).has("X-Large", large)
	}},
}
