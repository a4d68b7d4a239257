package chirc

import (
	"reflect"

	"github.com/go-chi/chi/v5"
)

// clone returns a copy of route that may outlive its request. Newer versions of chi can make
// one. In older ones, the private fields that a mount routes by have to be copied too.
func clone(route *chi.Context) *chi.Context {
	if newer, ok := any(route).(interface{ Clone() *chi.Context }); ok {
		return newer.Clone()
	}
	copied := *route
	unshare(reflect.ValueOf(&copied).Elem())
	return &copied
}

// unshare gives the struct v slices of its own, and drops its parent context.
func unshare(v reflect.Value) {
	for i := range v.NumField() {
		field := v.Field(i)
		field = reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem() // exported or not
		switch {
		case field.Kind() == reflect.Struct:
			unshare(field)
		case field.Kind() == reflect.Slice:
			field.Set(reflect.AppendSlice(reflect.Zero(field.Type()), field))
		case v.Type().Field(i).Name == "parentCtx":
			field.SetZero()
		}
	}
}
