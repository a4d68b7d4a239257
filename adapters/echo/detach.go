package echorc

import (
	"context"
	"reflect"
	"slices"

	"github.com/labstack/echo/v4"

	routecache "github.com/routecache/routecache/core"
)

// Detach copies the context. Sending the request through Echo again would need no
// reflection, but would charge rate limiters, spend one-time credentials, log requests that
// nobody made, and miss the route if the Echo is mounted under a stripped prefix.
func (x *exchange) Detach() func(context.Context, *routecache.Call) {
	pooled, next, fork := x.c, x.next, x.Fork()
	fresh := pooled.Echo().NewContext(nil, nil)
	fresh.SetPath(pooled.Path())
	fresh.SetParamNames(slices.Clone(pooled.ParamNames())...)
	fresh.SetParamValues(pooled.ParamValues()...)
	fresh.SetHandler(pooled.Handler())
	fresh.SetLogger(pooled.Logger())
	c := pooled
	if !transplant(reflect.ValueOf(&c).Elem(), fresh, 0) {
		return nil
	}
	return func(ctx context.Context, call *routecache.Call) {
		run := exchange{Exchange: *fork(&substitute{ctx, c}), c: c, next: next}
		fresh.SetRequest(run.R)
		fresh.SetResponse(echo.NewResponse(run.W, fresh.Echo()))
		run.W = client{fresh.Response()}
		run.Next(call)
	}
}

var contextType = reflect.TypeFor[echo.Context]()

// transplant puts fresh in the place of Echo's own context in v, copying each of the
// application's types that wrap it. It reports whether it found one.
func transplant(v reflect.Value, fresh echo.Context, depth int) (found bool) {
	switch kind := v.Kind(); {
	case depth > 32: // a wrapper may point to itself
	case kind == reflect.Struct:
		for i := range v.NumField() {
			field := v.Field(i)
			field = reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem() // exported or not
			found = transplant(field, fresh, depth+1) || found
		}
	case kind != reflect.Pointer && kind != reflect.Interface, !v.Type().Implements(contextType), v.IsNil():
	case v.Type() == reflect.TypeOf(fresh):
		found = copyValues(fresh, v)
		v.Set(reflect.ValueOf(fresh))
	default:
		copied := reflect.New(v.Elem().Type())
		copied.Elem().Set(v.Elem())
		if found = transplant(copied.Elem(), fresh, depth+1); kind == reflect.Interface {
			copied = copied.Elem()
		}
		v.Set(copied)
	}
	return found
}

// copyValues copies what was given to Set, which Echo has no way to list.
func copyValues(to echo.Context, from reflect.Value) bool {
	store := from.Elem().FieldByName("store")
	if !store.IsValid() || !store.Type().ConvertibleTo(reflect.TypeFor[echo.Map]()) {
		return false
	}
	c := from.Interface().(echo.Context)
	for _, key := range store.MapKeys() {
		to.Set(key.String(), c.Get(key.String()))
	}
	return true
}

// substitute serves middleware that puts the Echo context into the request's context.
type substitute struct {
	context.Context
	copied echo.Context
}

func (s *substitute) Value(key any) any {
	value := s.Context.Value(key)
	if _, ok := value.(echo.Context); ok {
		return s.copied
	}
	return value
}
