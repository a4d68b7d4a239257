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
	pooled, next := x.C, x.next
	fresh := pooled.Echo().NewContext(nil, nil)
	fresh.SetPath(pooled.Path())
	fresh.SetParamNames(slices.Clone(pooled.ParamNames())...)
	fresh.SetParamValues(pooled.ParamValues()...)
	fresh.SetHandler(pooled.Handler())
	fresh.SetLogger(pooled.Logger())
	c, t := pooled, transplant{fresh: fresh, copies: map[any]any{}, shared: []any{pooled.Logger()}}
	if !t.replace(reflect.ValueOf(&c).Elem(), 0) || !t.copyValues() {
		return nil
	}
	fork := x.TryFork(x.Context(), t.swap, t.shared...)
	if fork == nil {
		return nil
	}
	return func(ctx context.Context, call *routecache.Call) {
		run := exchange{next: next}
		run.Exchange.Exchange, run.C = *fork(ctx), c
		fresh.SetRequest(run.R)
		fresh.SetResponse(echo.NewResponse(run.W, fresh.Echo()))
		run.W = client{fresh.Response()}
		run.Next(call)
	}
}

var contextType = reflect.TypeFor[echo.Context]()

// transplant puts a fresh context in the place of Echo's pooled one, copying each of the
// application's types that wrap it.
type transplant struct {
	pooled, fresh echo.Context
	copies        map[any]any // of each context that is a pointer
	shared        []any       // what the copies have in common with the request
}

// replace does so in v, and reports whether it found the pooled context there.
func (t *transplant) replace(v reflect.Value, depth int) (found bool) {
	switch kind := v.Kind(); {
	case kind == reflect.Struct && reflect.PointerTo(v.Type()).Implements(contextType):
		for i := range v.NumField() {
			field := v.Field(i)
			field = reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem() // exported or not
			found = t.replace(field, depth+1) || found
		}
	case depth > 32, kind != reflect.Pointer && kind != reflect.Interface, !v.Type().Implements(contextType), v.IsNil():
		t.shared = append(t.shared, v.Interface())
	case kind == reflect.Pointer && t.copies[v.Interface()] != nil: // a wrapper may point to itself
		v.Set(reflect.ValueOf(t.copies[v.Interface()]))
	case v.Type() == reflect.TypeOf(t.fresh):
		t.pooled, t.copies[v.Interface()] = v.Interface().(echo.Context), t.fresh
		v.Set(reflect.ValueOf(t.fresh))
		return true
	default:
		copied := reflect.New(v.Elem().Type())
		if copied.Elem().Set(v.Elem()); kind == reflect.Pointer {
			t.copies[v.Interface()] = copied.Interface()
		}
		if found = t.replace(copied.Elem(), depth+1); kind == reflect.Interface {
			copied = copied.Elem()
		}
		v.Set(copied)
	}
	return found
}

// swap returns the copy of value, if that is one of the request's contexts.
func (t *transplant) swap(value any) (copied any, ok bool) {
	if reflect.ValueOf(value).Kind() == reflect.Pointer {
		copied, ok = t.copies[value]
	}
	return copied, ok
}

// copyValues copies what was given to Set, which Echo has no way to list.
func (t *transplant) copyValues() bool {
	store := reflect.ValueOf(t.pooled).Elem().FieldByName("store")
	if !store.IsValid() || !store.Type().ConvertibleTo(reflect.TypeFor[echo.Map]()) {
		return false
	}
	for _, key := range store.MapKeys() {
		value := t.pooled.Get(key.String())
		if copied, ok := t.swap(value); ok {
			value = copied
		} else if texts, ok := value.([]string); ok {
			value = slices.Clone(texts) // ParamValues returns pooled memory
		} else {
			t.shared = append(t.shared, value)
		}
		t.fresh.Set(key.String(), value)
	}
	return true
}
