package fasthttprc

import (
	"encoding/binary"
	"reflect"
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
	of                          reflect.Type
	known                       bool
	lines, contentType, trailer uintptr
}

func layoutOf(t reflect.Type) layout {
	lines, linesAt := fieldOf(t, "h")
	contentType, contentTypeAt := fieldOf(t, "contentType")
	trailer, trailerAt := fieldOf(t, "trailer")
	known := lines != nil && lines.Kind() == reflect.Slice && isLine(lines.Elem()) &&
		contentType == reflect.TypeFor[[]byte]() && trailer != nil && trailer.Kind() == reflect.Slice
	return layout{t, known, linesAt, contentTypeAt, trailerAt}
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

// fields point into a response's header. They are nil if only fasthttp may change it.
type fields struct {
	lines       *[]line
	contentType *[]byte
}

func (x *Exchange) fields() fields {
	h := reflect.ValueOf(x.p.responseHeader)
	if t := h.Type(); t != x.layout.of {
		x.layout = layoutOf(t)
	}
	if !x.layout.known {
		return fields{}
	}
	base := h.UnsafePointer()
	if len(*(*[]struct{})(unsafe.Add(base, x.layout.trailer))) > 0 {
		return fields{} // a line may belong after the body
	}
	return fields{(*[]line)(unsafe.Add(base, x.layout.lines)), (*[]byte)(unsafe.Add(base, x.layout.contentType))}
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
	l.noValue = false
	*lines = (*lines)[:n+1]
	return true
}

// setValue copies a value into b, or reports that fasthttp must make room or clean it first.
func setValue(b *[]byte, value string) bool {
	if len(value) > cap(*b) || hasControl(value) {
		return false
	}
	*b = (*b)[:len(value)]
	copy(*b, value)
	return true
}

// hasControl reports whether s has a byte below a space, as a line break is.
func hasControl(s string) bool {
	const ones = 0x0101010101010101
	b := bytesOf(s)
	if len(b) < 8 {
		for _, c := range b {
			if c < ' ' {
				return true
			}
		}
		return false
	}
	w := binary.LittleEndian.Uint64(b[len(b)-8:])
	found := (w - ' '*ones) &^ w
	for ; len(b) > 8; b = b[8:] {
		w = binary.LittleEndian.Uint64(b)
		found |= (w - ' '*ones) &^ w
	}
	return found&(0x80*ones) != 0
}
