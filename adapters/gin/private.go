package ginrc

import (
	"reflect"
	"unsafe"

	"github.com/gin-gonic/gin"
)

// This file has all that the adapter cannot get from Gin's API. It only reads.

// fieldOf returns a function that gives a field of a *P, if the Gin in use has it with that name and type T.
func fieldOf[P, T any](name string) func(*P) (reflect.Value, bool) {
	field, ok := reflect.TypeFor[P]().FieldByName(name)
	if !ok || field.Type != reflect.TypeFor[T]() {
		return func(*P) (reflect.Value, bool) { return reflect.Value{}, false }
	}
	return func(p *P) (reflect.Value, bool) { return reflect.ValueOf(p).Elem().FieldByIndex(field.Index), true }
}

var (
	engineField = fieldOf[gin.Context, *gin.Engine]("engine")
	indexField  = fieldOf[gin.Context, int8]("index")
	// escapedPathField is public, but the oldest versions lack it.
	escapedPathField = fieldOf[gin.Engine, bool]("UseEscapedPath")
)

// appOf returns the app that c belongs to, or nil.
func appOf(c *gin.Context) *gin.Engine {
	if field, ok := engineField(c); ok {
		return (*gin.Engine)(field.UnsafePointer())
	}
	return nil
}

// OnRoute reports whether the running middleware is not a global one. Gin keeps no trace of
// whether a handler came from the route or from its group.
func (x *exchange) OnRoute() bool {
	index, ok := indexField(x.c)
	app := appOf(x.c)
	return ok && app != nil && (int(index.Int()) >= len(app.Handlers) || identity(app.Handlers[max(index.Int(), 0)]) != identity(x.self))
}

// identity is the address of a closure. Package reflect gives only that of its code.
func identity(h gin.HandlerFunc) uintptr { return *(*uintptr)(unsafe.Pointer(&h)) }

// writerType names the type of c's writer, since Gin and its gzip export none of theirs.
func writerType(c *gin.Context) string { return reflect.TypeOf(c.Writer).String() }

func usesEscapedPath(app *gin.Engine) bool {
	field, ok := escapedPathField(app)
	return ok && field.Bool()
}
