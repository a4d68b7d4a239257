package echobase

import (
	"reflect"
	"sync"
)

// handledKey is set in a context whose error came after its response had begun.
const handledKey = "routecache/late-error"

// Hook returns a function that puts a hook in front of an app's error handler, once for each app.
// Middleware may give an error to that handler and return nil, as Recover does. For a committed
// response the handler does nothing, so its being called is the only sign of the failure.
//
// wrap makes the hook, which calls late if the response is committed, and then next. It needs
// the directive go:norace, since other requests find the hook without a lock.
func Hook[C echoContext, H any](wrap func(next H, late func(C)) H) func(handler *H) {
	late := func(c C) {
		if c.Get(callKey) != nil {
			c.Set(handledKey, true)
		}
	}
	h := &hook[H]{wrap: func(next H) H { return wrap(next, late) }}
	var none H
	h.code = reflect.ValueOf(h.wrap(none)).Pointer()
	return h.install
}

type hook[H any] struct {
	wrap func(next H) H
	code uintptr // of every function that wrap returns
	mu   sync.Mutex
}

func (h *hook[H]) neededBy(handler H) bool {
	code := reflect.ValueOf(handler).Pointer()
	return code != 0 && code != h.code
}

// install wraps the handler in an app's field. Middleware first meets its app in a request, so
// others may be reading the field. It is one word, and the lock orders the hook's creation before
// the write, so they get the old handler or the new one. Either is right for them, which the race
// detector cannot know.
//
//go:norace
func (h *hook[H]) install(field *H) {
	if current := *field; h.neededBy(current) {
		wrapped := h.wrap(current)
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.neededBy(*field) {
			*field = wrapped
		}
	}
}
