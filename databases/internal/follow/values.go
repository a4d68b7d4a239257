package follow

import (
	"database/sql/driver"
	"encoding/binary"
	"encoding/hex"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/routecache/routecache/databases/internal/catalog"
	"github.com/routecache/routecache/databases/internal/sqltext"
)

// key is an integer or a UUID. Two are equal if the database would call them so.
type key [16]byte

// maxExactInteger is where MySQL, which compares a string with a number as floats, loses digits.
const maxExactInteger = 1 << 53

// maxDDLStart is how much of an argument is searched for DDL.
const maxDDLStart = 1 << 10

var (
	keyType  = reflect.TypeFor[key]()
	timeType = reflect.TypeFor[time.Time]()
)

// unknown stands for a value that cannot be told.
type unknown struct{}

// arguments is those of one execution. It is empty if they do not match the statement's parameters.
type arguments []driver.NamedValue

// resolve returns nil for NULL, an int64, a string, a key, a slice, unknown, or some other value
// that is certainly not NULL.
func (args arguments) resolve(v sqltext.Value) any {
	switch v.Kind {
	case sqltext.Null:
		return nil
	case sqltext.String:
		return v.Text
	case sqltext.Integer:
		if n, err := strconv.ParseInt(v.Text, 10, 64); err == nil {
			return n
		}
	case sqltext.Argument:
		if !slices.ContainsFunc(args, func(a driver.NamedValue) bool { return a.Name != "" }) {
			if 0 < v.Position && v.Position <= len(args) {
				return plain(args[v.Position-1].Value)
			}
		} else if i := slices.IndexFunc(args, func(a driver.NamedValue) bool { return a.Name == v.Text }); i >= 0 && v.Text != "" {
			return plain(args[i].Value)
		}
	}
	return unknown{}
}

// spellDDL reports whether an argument may be DDL, for a function to run.
func (args arguments) spellDDL() bool {
	return slices.ContainsFunc(args, func(a driver.NamedValue) bool {
		text, _ := a.Value.(string)
		return sqltext.SpellsDDL(text[:min(len(text), maxDDLStart)])
	})
}

// plain undoes what drivers such as pgx let through: pointers, named types and Valuers.
func plain(arg any) any {
	switch arg.(type) {
	case nil, int64, string, bool:
		return arg
	}
	v := reflect.ValueOf(arg)
	if (v.Kind() == reflect.Pointer || v.Kind() == reflect.Slice) && v.IsNil() {
		return unknown{} // NULL, unless it has a method that says otherwise
	}
	if valuer, ok := arg.(driver.Valuer); ok {
		value, err := valuer.Value()
		if _, again := value.(driver.Valuer); err != nil || again {
			return unknown{}
		}
		return plain(value)
	}
	switch {
	case v.Kind() == reflect.Pointer:
		return plain(v.Elem().Interface())
	case v.Type() == timeType:
		return arg
	case v.NumMethod() > 0: // a driver may encode it by one of them
	case v.CanInt():
		return v.Int()
	case v.CanUint() && v.Uint() <= math.MaxInt64:
		return int64(v.Uint())
	case v.Kind() == reflect.String:
		return v.String()
	case v.Kind() == reflect.Array && v.CanConvert(keyType):
		return v.Convert(keyType).Interface()
	case v.Kind() == reflect.Slice && v.Type().Elem().Kind() != reflect.Uint8:
		return arg
	}
	return unknown{}
}

// mayBeNull reports whether IS NULL may hold for a value. On PostgreSQL it does for a row of NULLs.
func mayBeNull(value any) bool {
	switch v := value.(type) {
	case nil, unknown, []any:
		return true
	case string:
		return strings.HasPrefix(strings.TrimSpace(v), "(")
	}
	return false
}

// keyOf returns the key that the column holds for a resolved value, if that is certain.
func keyOf(c *catalog.Column, value any) (k key, ok bool) {
	switch v := value.(type) {
	case key:
		return v, c.Type == catalog.UUID
	case int64:
		binary.BigEndian.PutUint64(k[8:], uint64(v))
		return k, c.Type == catalog.Integer && c.Min <= v && v <= c.Max
	case string:
		if c.Type == catalog.UUID {
			return parseUUID(v)
		}
		if n, err := strconv.ParseInt(v, 10, 64); err == nil && -maxExactInteger < n && n < maxExactInteger {
			return keyOf(c, n)
		}
	}
	return k, false
}

func parseUUID(text string) (k key, ok bool) {
	if len(text) == 36 && text[8] == '-' && text[13] == '-' && text[18] == '-' && text[23] == '-' {
		text = strings.ReplaceAll(text, "-", "")
	}
	if len(text) != 32 {
		return k, false
	}
	_, err := hex.Decode(k[:], []byte(text))
	return k, err == nil
}

// keys returns the distinct keys that a condition lets through, if all are known and few enough.
func (args arguments) keys(c *catalog.Column, cond sqltext.Condition) ([]key, bool) {
	var keys []key
	add := func(value any) bool {
		k, ok := keyOf(c, value)
		if ok && !slices.Contains(keys, k) {
			keys = append(keys, k)
		}
		return (ok || value == nil) && len(keys) <= maxRows
	}
	for _, v := range cond.Values {
		value := args.resolve(v)
		if cond.Operator == sqltext.EqualsIn {
			ok := eachElement(value, add)
			return keys, ok
		}
		if !add(value) {
			return nil, false
		}
	}
	return keys, true
}

// eachElement reports whether array is one, and visit accepted all of its elements.
func eachElement(array any, visit func(any) bool) bool {
	if text, ok := array.(string); ok { // as lib/pq sends it
		text, opens := strings.CutPrefix(text, "{")
		text, closes := strings.CutSuffix(text, "}")
		for element := range strings.SplitSeq(text, ",") {
			if !visit(strings.Trim(element, `"`)) {
				return false
			}
		}
		return opens && closes
	}
	v := reflect.ValueOf(array)
	if v.Kind() != reflect.Slice {
		return false
	}
	for i := range v.Len() {
		if !visit(plain(v.Index(i).Interface())) {
			return false
		}
	}
	return true
}
