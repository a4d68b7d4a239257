package echobase

import (
	"sync"
	"testing"
)

type handler func() (hooks int)

//go:norace
func countingHook(next handler, _ func(echoContext)) handler {
	return func() int { return next() + 1 }
}

// Requests install the hook while others call the handler, and every later miss tries again.
func TestHookIsInstalledOnce(t *testing.T) {
	install := Hook(countingHook)
	var none handler
	if install(&none); none != nil {
		t.Error("an app without an error handler got one")
	}
	app := handler(func() int { return 0 })
	var requests sync.WaitGroup
	for range 8 {
		requests.Go(func() {
			if install(&app); app() != 1 {
				t.Errorf("the handler has %d hooks", app())
			}
		})
	}
	requests.Wait()
}
