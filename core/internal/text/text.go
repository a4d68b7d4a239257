// Package text has what several layers do with strings and sorted lists of names.
package text

import (
	"slices"
	"strings"
	"unsafe"
)

// View returns b as a string without copying it, so b must not change while that is in use.
func View(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// ReadMostly returns room for text that every core reads. In a smaller allocation it would
// share a cache line with some buffer that a core writes for each request.
func ReadMostly(size int) []byte { return make([]byte, 0, (size+63)&^63) }

// Arena returns a function that copies strings of that size in all into one allocation.
func Arena(size int) func(string) string {
	all := ReadMostly(size)
	return func(s string) string {
		all = append(all, s...)
		return View(all[len(all)-len(s):])
	}
}

// Size is the memory that a list holds, in bytes.
func Size(list []string) (size int) {
	for _, s := range list {
		size += len(s) + int(unsafe.Sizeof(s))
	}
	return size
}

// With returns the sorted list names with a copy of name in it. It does not change names.
func With(names []string, name string) []string {
	if at, has := slices.BinarySearch(names, name); !has {
		return slices.Insert(slices.Clip(names), at, strings.Clone(name))
	}
	return names
}

// Union merges two sorted lists. It changes neither.
func Union(a, b []string) []string {
	if len(a) == 0 {
		return b
	}
	for _, name := range b {
		a = With(a, name)
	}
	return a
}

// HasAny reports whether any of parts is in s.
func HasAny(s string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(s, part) })
}
