package fiberrc

import "github.com/gofiber/fiber/v3"

// endpoint returns the route that is to answer the request, or nil. Newer versions of Fiber
// can tell. On older ones, each route that starts as the path does is tried.
func (x *exchange) endpoint() *fiber.Route {
	if newer, ok := x.c.(interface{ Endpoint() *fiber.Route }); ok {
		return newer.Endpoint()
	}
	if running := x.c.Route(); !isMiddleware(running) {
		return running
	}
	for _, route := range x.ahead() {
		if mayMatch(route.Path, x.c.Path()) && !isMiddleware(route) && x.probe(route, func(fiber.Ctx) {}) {
			return route
		}
	}
	return nil
}

// mayMatch compares the plain text at the start of a pattern, in either case. It stops at
// anything that Fiber may read in another way.
func mayMatch(pattern, path string) bool {
	for i := range min(len(pattern), len(path)) {
		switch a, b := pattern[i], path[i]; {
		case a == ':', a == '*', a == '+', a == '?', a == '\\', a == '%', b == '%':
			return true
		case a|0x20 != b|0x20:
			return a == '/' // a slash may be optional
		}
	}
	return true
}
