package adapters_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/fasthttprc"
)

// sendLines is what an adapter does to c with a hit that has these lines.
func sendLines(c *fasthttp.RequestCtx, lines ...string) {
	res := routecache.Response{Status: http.StatusOK}
	for i := 0; i < len(lines); i += 2 {
		res.Header = append(res.Header, routecache.HeaderEdit{Name: lines[i], Values: lines[i+1 : i+2]})
	}
	var x fasthttprc.Exchange
	x.Start(fasthttprc.PartsOf(c, c.URI(), &c.Request, &c.Request.Header, &c.Response, &c.Response.Header))
	x.Send(&res)
}

// Lines that go straight into fasthttp's list must come out as its own method would have them.
func TestFiberLinesAreAsFasthttpSetsThem(t *testing.T) {
	values := []string{"", "1", "max-age=60", "tab\there", "caf\xc3\xa9 \xff"}
	for size := range 20 {
		for at := range size {
			values = append(values, strings.Repeat("x", at)+"\r\n"[at%2:][:1]+strings.Repeat("y", size-at-1))
		}
	}
	var got, want fasthttp.RequestCtx // reused, as on a connection
	for i, value := range values {
		lines := []string{"Etag", value, "Link", "<a>", "Age", values[i/2], "Vary", value, "Last-Modified", "then", "Etag", values[i/3], "Content-Type", value}
		for _, c := range []*fasthttp.RequestCtx{&got, &want} {
			if c.Response.Reset(); i%5 == 0 {
				_ = c.Response.Header.SetTrailer("Etag")
			}
			c.Response.Header.SetNoDefaultContentType(true)
		}
		sendLines(&got, lines...)
		for j := 0; j < len(lines); j += 2 {
			want.Response.Header.SetCanonical([]byte(lines[j]), []byte(lines[j+1]))
		}
		if got, want := linesOf(&got), linesOf(&want); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}

func linesOf(c *fasthttp.RequestCtx) (text string) {
	c.Response.Header.VisitAll(func(name, value []byte) { //nolint:staticcheck // the oldest fasthttp has no All
		text += string(name) + "=" + string(value) + "|"
	})
	return text + string(c.Response.Header.TrailerHeader())
}
