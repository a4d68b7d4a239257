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

// layout says where one type of header keeps its ordinary lines and its trailers' names.
type layout struct {
	of             reflect.Type
	known          bool
	lines, trailer uintptr
}

func layoutOf(t reflect.Type) layout {
	lines, linesAt := fieldOf(t, "h")
	trailer, trailerAt := fieldOf(t, "trailer")
	known := lines != nil && trailer != nil && lines.Kind() == reflect.Slice && trailer.Kind() == reflect.Slice && isLine(lines.Elem())
	return layout{t, known, linesAt, trailerAt}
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

// lines returns the response's ordinary lines, or nil if only fasthttp may add to them.
func (x *Exchange) lines() *[]line {
	h := x.p.responseHeader
	if t := reflect.TypeOf(h); t != x.layout.of {
		x.layout = layoutOf(t)
	}
	if !x.layout.known {
		return nil
	}
	base := reflect.ValueOf(h).UnsafePointer()
	if len(*(*[]struct{})(unsafe.Add(base, x.layout.trailer))) > 0 {
		return nil // a line may belong after the body
	}
	return (*[]line)(unsafe.Add(base, x.layout.lines))
}

// appendLine adds a line whose name the header lacks, or reports that fasthttp must do so.
func appendLine(lines *[]line, name, value string) bool {
	switch name {
	case "Age", "Etag", "X-Cache", "Cache-Status", "Cache-Control", "Last-Modified", "Vary":
	default:
		return false
	}
	if lines == nil || len(*lines) == cap(*lines) || hasControl(value) {
		return false
	}
	*lines = (*lines)[:len(*lines)+1]
	l := &(*lines)[len(*lines)-1] // with the buffers of an earlier response
	overwrite(&l.key, name)
	overwrite(&l.value, value)
	l.noValue = false
	return true
}

// overwrite mostly changes only the length of b, which needs no write barrier.
func overwrite(b *[]byte, s string) {
	*b = (*b)[:0]
	*b = append(*b, s...)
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
