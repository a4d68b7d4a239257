package fasthttprc

import (
	"reflect"
	"strings"
	"unsafe"
)

// fasthttp copies a header's value twice, and compares its name with every special one and
// every line. That was a quarter of a hit. So the few lines that most responses get are
// appended to fasthttp's own list, if reflection shows that list to be as expected.

// line is laid out as fasthttp's argsKV is.
type line struct {
	key, value []byte
	noValue    bool
}

// layout says where one type of header keeps its ordinary lines, its Content-Type and its
// trailers' names.
type layout struct {
	of                          unsafe.Pointer // the type, as an interface value has it
	known                       bool
	lines, contentType, trailer uintptr
}

func layoutOf(t reflect.Type, of unsafe.Pointer) layout {
	lines, linesAt := fieldOf(t, "h")
	contentType, contentTypeAt := fieldOf(t, "contentType")
	trailer, trailerAt := fieldOf(t, "trailer")
	known := lines != nil && lines.Kind() == reflect.Slice && isLine(lines.Elem()) &&
		contentType == reflect.TypeFor[[]byte]() && trailer != nil && trailer.Kind() == reflect.Slice
	return layout{of, known, linesAt, contentTypeAt, trailerAt}
}

// fieldOf returns the type and the offset of a field in the struct that t points to, or nil.
func fieldOf(t reflect.Type, name string) (_ reflect.Type, offset uintptr) {
	if t.Kind() != reflect.Pointer || t.Elem().Kind() != reflect.Struct || t.Elem().PkgPath() != "github.com/valyala/fasthttp" {
		return nil, 0
	}
	field, ok := t.Elem().FieldByName(name)
	if !ok {
		return nil, 0
	}
	t = t.Elem()
	for _, i := range field.Index {
		if t.Kind() != reflect.Struct {
			return nil, 0
		}
		t, offset = t.Field(i).Type, offset+t.Field(i).Offset
	}
	return t, offset
}

func isLine(t reflect.Type) bool {
	want := reflect.TypeFor[line]()
	if t.Kind() != reflect.Struct || t.NumField() != want.NumField() {
		return false
	}
	for i := range want.NumField() {
		if a, b := t.Field(i), want.Field(i); a.Name != b.Name || a.Type != b.Type {
			return false
		}
	}
	return true
}

// fields points into the response's header, or returns nil if only fasthttp may change that.
func (x *Exchange) fields() (lines *[]line, contentType *[]byte) {
	// Package reflect takes as long to find these two words as it takes to add a line.
	h := (*struct{ of, base unsafe.Pointer })(unsafe.Pointer(&x.p.responseHeader))
	if h.of != x.layout.of {
		x.layout = layoutOf(reflect.TypeOf(x.p.responseHeader), h.of)
	}
	if !x.layout.known || len(*(*[]struct{})(unsafe.Add(h.base, x.layout.trailer))) > 0 {
		return nil, nil // with trailers, a line may belong after the body
	}
	return (*[]line)(unsafe.Add(h.base, x.layout.lines)), (*[]byte)(unsafe.Add(h.base, x.layout.contentType))
}

// appendLine adds a line whose name the header lacks, or reports that fasthttp must do so.
func appendLine(lines *[]line, name, value string) bool {
	switch name {
	case "Age", "Etag", "X-Cache", "Cache-Status", "Cache-Control", "Last-Modified", "Vary":
	default:
		return false
	}
	if lines == nil || len(*lines) == cap(*lines) {
		return false
	}
	// The spare line is an earlier response's, and often the very same.
	n := len(*lines)
	l := &(*lines)[:n+1][n]
	if view(l.value) != value && !setValue(&l.value, value) {
		return false
	}
	if view(l.key) != name {
		l.key = append(l.key[:0], name...)
	}
	*lines, l.noValue = (*lines)[:n+1], false
	return true
}

// setValue copies a value into b, or reports that fasthttp must make room or clean it first.
func setValue(b *[]byte, value string) bool {
	if b == nil || len(value) > cap(*b) || strings.IndexByte(value, '\n') >= 0 || strings.IndexByte(value, '\r') >= 0 {
		return false
	}
	*b = (*b)[:len(value)]
	copy(*b, value)
	return true
}
