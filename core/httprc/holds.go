package httprc

import (
	"context"
	"net/http"
	"reflect"
	"runtime"
	"strings"

	routecache "github.com/routecache/routecache/core"
)

// search finds out whether a value holds on to a request. Routers reuse their contexts and
// writers, so a background run that used such a value would reach another client's request.
//
// Other goroutines may be using the value. The search therefore reads only what leads to an
// interface or a function, and never the inside of a map or of a struct that has a lock.
type search struct {
	swap  func(any) (any, bool)
	seen  map[visit]bool
	steps int
}

type visit struct {
	at uintptr
	as reflect.Type
}

// maxSteps bounds a search. A value that needs more counts as holding a request.
const maxSteps = 4096

var (
	contextType = reflect.TypeFor[context.Context]()
	writerType  = reflect.TypeFor[http.ResponseWriter]()
	holderType  = reflect.TypeFor[interface{ Request() *http.Request }]()
	corePath    = reflect.TypeFor[routecache.Engine]().PkgPath()
)

// holds reports whether v may lead to a request. swappable says that v is a link of the
// run's own context, whose values pass through swap.
func (s *search) holds(v reflect.Value, swappable bool) bool {
	if s.steps++; !v.IsValid() || s.steps > maxSteps {
		return v.IsValid()
	}
	t := v.Type()
	switch t.Kind() {
	case reflect.Interface:
		return s.holds(v.Elem(), swappable)
	case reflect.Func:
		return !v.IsNil() && isClosure(v)
	case reflect.Struct:
		return s.structHolds(v, swappable)
	}
	switch {
	case !refersTo(t, mayHold), v.IsZero():
		return false
	case isRequest(t), t.Kind() == reflect.Map, t.Kind() == reflect.Chan:
		return true
	case t.Kind() == reflect.Pointer:
		return s.firstVisit(v, swappable) && s.holds(v.Elem(), swappable)
	}
	for i := range v.Len() {
		if s.holds(v.Index(i), false) {
			return true
		}
	}
	return false
}

// firstVisit ends cycles. A link of the run's context is looked at again when a value refers
// to it, since look-ups from there do not pass through swap.
func (s *search) firstVisit(pointer reflect.Value, swappable bool) bool {
	if swappable {
		return true
	}
	if s.seen == nil {
		s.seen = map[visit]bool{}
	}
	key := visit{pointer.Pointer(), pointer.Type()}
	seen := s.seen[key]
	s.seen[key] = true
	return !seen
}

func (s *search) structHolds(v reflect.Value, swappable bool) bool {
	t := v.Type()
	if isRequest(t) {
		return true
	}
	link, known, locked := reflect.PointerTo(t).Implements(contextType), isKnown(t), hasLock(t)
	for i := range t.NumField() {
		var found bool
		switch field, value := t.Field(i), v.Field(i); {
		case link && field.Type == contextType, link && field.Anonymous && reflect.PointerTo(field.Type).Implements(contextType):
			found = s.holds(value, swappable) // the parent
		case t.PkgPath() == "context" && field.Name == "val":
			found = (!swappable || !s.swaps(value)) && s.holds(value, false)
		case known:
		case locked:
			found = refersTo(field.Type, isRequest)
		default:
			found = s.holds(value, false)
		}
		if found {
			return true
		}
	}
	return false
}

func (s *search) swaps(field reflect.Value) bool {
	_, ok := s.swap(reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem().Interface())
	return ok
}

// isRequest reports whether t is a part of a request, or something that a router reuses.
func isRequest(t reflect.Type) bool {
	switch t.String() {
	case "http.Request", "http.Header", "chi.Context", "gin.Params", "echo.PathValues":
		return true
	}
	return t.Implements(writerType) || t.Implements(holderType)
}

func mayHold(t reflect.Type) bool {
	return t.Kind() == reflect.Interface || t.Kind() == reflect.Func || isRequest(t) || t.Implements(contextType)
}

// isKnown reports whether t is known to hand out no request, whatever its fields are.
func isKnown(t reflect.Type) bool {
	from := t.PkgPath()
	return from == "context" || from == "os/signal" || from == "time" || from == "sync" || from == "sync/atomic" ||
		from == corePath || strings.HasPrefix(from, corePath+"/") ||
		t == reflect.TypeFor[http.Server]() || t == reflect.TypeFor[http.Transport]()
}

// hasLock reports whether a struct is made to be changed by several goroutines.
func hasLock(t reflect.Type) bool {
	for i := range t.NumField() {
		field := t.Field(i).Type
		if field.Kind() == reflect.Pointer {
			field = field.Elem()
		}
		if field.PkgPath() == "sync" || field.PkgPath() == "sync/atomic" || field.Kind() == reflect.Chan {
			return true
		}
	}
	return false
}

// refersTo reports whether t, or a type that it is made of, matches.
func refersTo(t reflect.Type, match func(reflect.Type) bool) bool {
	seen := map[reflect.Type]bool{}
	var walk func(reflect.Type) bool
	walk = func(t reflect.Type) bool {
		if seen[t] {
			return false
		}
		if seen[t] = true; match(t) {
			return true
		}
		switch t.Kind() {
		case reflect.Map:
			return walk(t.Key()) || walk(t.Elem())
		case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Chan:
			return walk(t.Elem())
		case reflect.Struct:
			for i := 0; i < t.NumField() && !isKnown(t); i++ {
				if walk(t.Field(i).Type) {
					return true
				}
			}
		}
		return false
	}
	return walk(t)
}

// isClosure reports whether a function may have captured variables, which reflection cannot
// show. The compiler names a literal "pkg.outer.func1", and a method value "pkg.T.M-fm".
func isClosure(fn reflect.Value) bool {
	name := runtime.FuncForPC(fn.Pointer()).Name()
	return strings.Contains(name, ".func") || strings.HasSuffix(name, "-fm") || strings.HasPrefix(name, "reflect.")
}
