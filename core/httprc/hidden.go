package httprc

import (
	"net/http"
	"reflect"
	"sync"
	"unsafe"

	routecache "github.com/routecache/routecache/core"
)

// maxWrappers ends the descent into a writer that wraps itself.
const maxWrappers = 16

// appendHidden adds the response's lines that a timeout middleware hides. http.TimeoutHandler
// and gin-contrib/timeout give the chain an empty header, so a cookie, nonce or Vary that was
// set further out would go unseen.
func appendHidden(lines routecache.Fields, w http.ResponseWriter, depth int) routecache.Fields {
	if depth == maxWrappers || w == nil {
		return lines
	}
	if wrapper, ok := w.(interface{ Unwrap() http.ResponseWriter }); ok {
		return appendHidden(lines, wrapper.Unwrap(), depth+1)
	}
	v := reflect.ValueOf(w)
	layout := layoutOf(v.Type())
	if layout.next == nil || v.IsNil() {
		return lines
	}
	next, _ := read(v, layout.next).Interface().(http.ResponseWriter)
	if layout.lock != nil && next != nil {
		lock := (*sync.Mutex)(unsafe.Add(v.UnsafePointer(), layout.lock.Offset))
		lock.Lock()
		defer lock.Unlock()
		if !read(v, layout.expired).IsZero() {
			return lines // the header belongs to the timeout's own response now
		}
		lines = lines.Append(next.Header())
	}
	return appendHidden(lines, next, depth+1)
}

// read gives a field of the struct at pointer, exported or not.
func read(pointer reflect.Value, field *reflect.StructField) reflect.Value {
	return reflect.NewAt(field.Type, unsafe.Add(pointer.UnsafePointer(), field.Offset)).Elem()
}

// layout has the fields of a type of writer. Each may be nil.
type layout struct {
	next          *reflect.StructField // the writer that it wraps
	lock, expired *reflect.StructField // of a timeout's writer
}

var layouts sync.Map // reflect.Type to *layout

func layoutOf(t reflect.Type) *layout {
	if known, ok := layouts.Load(t); ok {
		return known.(*layout)
	}
	l := new(layout)
	if t.Kind() == reflect.Pointer && t.Elem().Kind() == reflect.Struct {
		field := func(names ...string) *reflect.StructField {
			for _, name := range names {
				if f, ok := t.Elem().FieldByName(name); ok && len(f.Index) == 1 {
					return &f
				}
			}
			return nil
		}
		if next := field("ResponseWriter", "w"); next != nil && next.Type.Kind() == reflect.Interface {
			l.next = next
		}
		lock, expired := field("mu"), field("timeout", "err")
		if name := t.String(); (name == "*http.timeoutWriter" || name == "*timeout.Writer") &&
			lock != nil && lock.Type == reflect.TypeFor[sync.Mutex]() && expired != nil {
			l.lock, l.expired = lock, expired
		}
	}
	layouts.Store(t, l)
	return l
}
