package adapters_test

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/gofiber/fiber/v2"

	fiberrc "github.com/routecache/routecache/adapters/fiber"
)

func TestFiberLeavesTheLocalsOfAHandlerThatHasTimedOut(t *testing.T) {
	engine := newMemoryEngine(t)
	app, answered := fiber.New(), make(chan struct{})
	var late sync.WaitGroup
	app.Use(fiberrc.Middleware(engine))
	app.Get("/page", func(c *fiber.Ctx) error {
		if c.Query("slow") == "" {
			return c.Next()
		}
		ctx, locals := c.Context(), func(ctx interface{ VisitUserValuesAll(func(_, _ any)) }) (values []any) {
			ctx.VisitUserValuesAll(func(_, value any) { values = append(values, value) })
			return values
		}
		before := locals(ctx)
		ctx.TimeoutError("timeout")
		late.Go(func() {
			if <-answered; !slices.Equal(locals(ctx), before) {
				t.Errorf("the locals were %v, and are %v", before, locals(ctx))
			}
		})
		return nil
	}, fiberrc.Middleware(engine), func(c *fiber.Ctx) error { return c.SendString("page") })
	for _, url := range []string{"/page", "/page?slow=1"} {
		res, err := app.Test(httptest.NewRequest(http.MethodGet, url, nil), -1)
		if err != nil {
			t.Fatal(err)
		}
		res.Body.Close()
	}
	close(answered)
	late.Wait()
}
