package adapters_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/labstack/echo/v4"

	echorc "github.com/routecache/routecache/adapters/echo"
	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestAnErrorThatRepeatsATokenIsNotShared(t *testing.T) {
	for _, status := range []int{http.StatusNotFound, http.StatusGone, http.StatusBadGateway} {
		synctest.Test(t, func(t *testing.T) {
			engine, err := routecache.New(memorystore.New(), routecache.IgnoreCookies("visitor"))
			if err != nil {
				t.Fatal(err)
			}
			defer engine.Close()
			e := echo.New()
			e.GET("/cart", func(c echo.Context) error {
				time.Sleep(time.Second)
				return echo.NewHTTPError(status, "no cart for "+c.Request().Header.Get("Cookie"))
			}, echorc.Middleware(engine))

			var wg sync.WaitGroup
			for i := range 3 {
				wg.Go(func() {
					cookie := fmt.Sprint("visitor=a8Fk29dLq0Zx7Bn4Tt6Yw", i)
					w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/cart", nil)
					r.Header.Set("Cookie", cookie)
					if e.ServeHTTP(w, r); w.Code != status || !strings.Contains(w.Body.String(), cookie) {
						t.Errorf("%s got %d %s, want a %d of its own", cookie, w.Code, w.Body, status)
					}
				})
				synctest.Wait()
			}
			wg.Wait()
		})
	}
}
