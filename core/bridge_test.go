package routecache

import (
	"reflect"
	"strings"
	"testing"

	"github.com/routecache/routecache/core/internal/httpcache"
)

// laidOutAlike reports whether a value of type public may be used as one of type inner.
func laidOutAlike(public, inner reflect.Type) bool {
	switch {
	case public == inner:
		return true
	case public.Kind() == reflect.Slice && inner.Kind() == reflect.Slice:
		return public.Elem().Size() == inner.Elem().Size() && laidOutAlike(public.Elem(), inner.Elem())
	case public.Kind() != reflect.Struct || inner.Kind() != reflect.Struct:
		return false
	case public.Size() != inner.Size() || public.NumField() != inner.NumField():
		return false
	}
	for i := range inner.NumField() {
		a, b := public.Field(i), inner.Field(i)
		if !strings.EqualFold(a.Name, b.Name) || a.Offset != b.Offset || !laidOutAlike(a.Type, b.Type) {
			return false
		}
	}
	return true
}

func TestTwinsAreLaidOutAlike(t *testing.T) {
	if public, inner := reflect.TypeFor[Request](), reflect.TypeFor[httpcache.Request](); !laidOutAlike(public, inner) {
		t.Errorf("%v is not laid out as %v", public, inner)
	}
	if laidOutAlike(reflect.TypeFor[[]Field](), reflect.TypeFor[[]httpcache.HeaderEdit]()) {
		t.Error("any two types pass for twins")
	}
}
