package echorc

import (
	"reflect"
	"slices"
	"unsafe"

	"github.com/labstack/echo/v5"
)

// The fields of a Context that its methods do not offer. Each is nil if the Echo in use has
// no field of that name and type.
var (
	storeOf   = private[map[string]any]("store")     // what was given to Set cannot be listed
	handlerOf = private[echo.HandlerFunc]("handler") // the end of the global chain calls it
	routeOf   = private[*echo.RouteInfo]("route")    // RouteInfo allocates a copy
)

func private[T any](name string) func(*echo.Context) *T {
	field, ok := reflect.TypeFor[echo.Context]().FieldByName(name)
	if !ok || field.Type != reflect.TypeFor[T]() {
		return nil
	}
	return func(c *echo.Context) *T {
		return (*T)(reflect.ValueOf(c).Elem().FieldByIndex(field.Index).Addr().UnsafePointer())
	}
}

func routeMethod(c *echo.Context) string {
	if routeOf != nil {
		if route := *routeOf(c); route != nil {
			return route.Method
		}
	}
	return c.RouteInfo().Method
}

// OnRoute reports whether the running middleware is not a global one. Echo keeps no trace of
// whether it came from the route or from its group.
func (x *exchange) OnRoute() bool {
	field := reflect.ValueOf(x.c.Echo()).Elem().FieldByName("middleware")
	if !field.IsValid() || field.Type() != reflect.TypeFor[[]echo.MiddlewareFunc]() {
		return false
	}
	global := *(*[]echo.MiddlewareFunc)(field.Addr().UnsafePointer())
	return !slices.ContainsFunc(global, func(m echo.MiddlewareFunc) bool { return identity(m) == identity(x.mw.self) })
}

// identity is the address of a closure. Package reflect gives only that of its code.
func identity(m echo.MiddlewareFunc) uintptr { return *(*uintptr)(unsafe.Pointer(&m)) }
