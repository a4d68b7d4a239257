package exactjson

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"sync"
)

var (
	marshalers   = []reflect.Type{reflect.TypeFor[json.Marshaler](), reflect.TypeFor[encoding.TextMarshaler]()}
	unmarshalers = []reflect.Type{reflect.TypeFor[json.Unmarshaler](), reflect.TypeFor[encoding.TextUnmarshaler]()}
)

// walker visits the numbers and strings that interfaces hold, wherever encoding/json reaches.
type walker struct {
	// opaque has the interfaces of types that do their own encoding or decoding.
	opaque []reflect.Type
	// visit returns a replacement for held, if it is to have one.
	visit func(held reflect.Value) (reflect.Value, bool)
	// inside says that an interface holds the value, so that it has lost its type in JSON.
	inside bool
}

// walk reports whether it changed v.
func (w walker) walk(v reflect.Value) (changed bool) {
	t := v.Type()
	if !w.inside && !holdsInterface(t) || t.Name() != "" && slices.ContainsFunc(w.opaque, reflect.PointerTo(t).Implements) {
		return false
	}
	switch v.Kind() {
	case reflect.Interface:
		if v.IsNil() {
			return false
		}
		if next, ok := w.visit(v.Elem()); ok {
			v.Set(next)
			return true
		}
		w.inside = true
		w.walk(v.Elem())
	case reflect.Pointer:
		return !v.IsNil() && w.walk(v.Elem())
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			changed = w.walk(v.Index(i)) || changed
		}
	case reflect.Struct:
		for i := range v.NumField() {
			changed = encoded(t.Field(i)) && w.walk(v.Field(i)) || changed
		}
	case reflect.Map:
		element := reflect.New(t.Elem()).Elem() // a map's own elements cannot be set
		for entry := v.MapRange(); entry.Next(); {
			if element.SetIterValue(entry); w.walk(element) {
				v.SetMapIndex(entry.Key(), element)
			}
		}
	case reflect.Float32, reflect.Float64:
		w.visit(v)
	default:
	}
	return changed
}

// encoded reports whether encoding/json looks at a field.
func encoded(f reflect.StructField) bool {
	t := f.Type
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return (f.IsExported() || f.Anonymous && t.Kind() == reflect.Struct) && f.Tag.Get("json") != "-"
}

var holders sync.Map // from a reflect.Type to what holdsInterface says of it

// holdsInterface reports whether a value of type t can have an interface in it.
func holdsInterface(t reflect.Type) bool {
	holds, ok := holders.Load(t)
	if !ok {
		holds = reachesInterface(t, map[reflect.Type]bool{})
		holders.Store(t, holds)
	}
	return holds.(bool)
}

func reachesInterface(t reflect.Type, seen map[reflect.Type]bool) bool {
	if seen[t] {
		return false
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return reachesInterface(t.Elem(), seen)
	case reflect.Struct:
		for i := range t.NumField() {
			if f := t.Field(i); encoded(f) && reachesInterface(f.Type, seen) {
				return true
			}
		}
	default:
	}
	return t.Kind() == reflect.Interface
}
