package fiberrc

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"
)

func TestOutlinesAgreeWithFiber(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	join := func(segments []string) string {
		var text strings.Builder
		for range 1 + random.IntN(3) {
			text.WriteString("/" + segments[random.IntN(len(segments))])
		}
		return text.String()
	}
	inPatterns := strings.Fields(`a a ab abc Ab k a.b a-b a. :x :x :y :z :x? :x<int> :x.:y :x-b a:x a* a.:x? a\:x * + é`)
	inPaths := append(strings.Fields("a a a ab abc AB Ab k \u212a a.b a-b a. 1 1.2 a:x :x %61 a%2Fb a+b é"), "")
	settled := 0
	for round := range 400 {
		config := fiber.Config{CaseSensitive: round&1 > 0, StrictRouting: round&2 > 0, UnescapePath: round&4 > 0}
		app := fiber.New(config)
		var patterns []string
		for range 4 {
			pattern := join(inPatterns) + []string{"", "", "", "/"}[random.IntN(4)]
			app.Add(fiber.MethodGet, pattern, func(c *fiber.Ctx) error { return c.SendString(c.Route().Path) })
			patterns = append(patterns, pattern)
		}
		serve, m := app.Handler(), newMirror(config, fiber.MethodGet, app.Stack()[0])
		for range 100 {
			var raw fasthttp.RequestCtx
			raw.Request.SetRequestURI("http://host" + join(inPaths))
			c := app.AcquireCtx(&raw)
			if e := m.obvious(c.Path(), -1); e != nil {
				settled++
				if serve(&raw); string(raw.Response.Body()) != e.pattern {
					t.Fatalf("round %d: of %q, %s matches %s, but Fiber says %s", round, patterns, c.Path(), e.pattern, raw.Response.Body())
				}
			}
			app.ReleaseCtx(c)
		}
	}
	if settled < 500 {
		t.Errorf("the outlines settled only %d paths", settled)
	}
}
