// Package scope names the things that can be invalidated: paths, route
// patterns, tags and values. IDs are shared between nodes and releases, so
// their derivation never changes.
package scope

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"
)

// MaxDepth is the most segments that a cached path may have.
const MaxDepth = 64

// ID identifies a scope. A collision only invalidates too much.
type ID uint64

// The kinds of scope.
const (
	tree   = 't' // a path or pattern, and all beneath it
	exact  = 'p' // one path, with any query
	hidden = 'h' // what a router out of sight may match with a parameter after this path
	tag    = 'g'
	value  = 'v'
	values = 'V'
	copies = 'c' // the L1 copies of one entry
)

// Space derives the scopes under one key prefix.
type Space string

func (s Space) id(kind byte, parts ...string) ID {
	var stack [192]byte
	buf := append(append(stack[:0], s...), 0, kind)
	for _, part := range parts {
		buf = append(append(buf, '/'), part...)
	}
	sum := sha256.Sum256(buf)
	return ID(binary.BigEndian.Uint64(sum[:]))
}

// Tag is the scope of a tag.
func (s Space) Tag(name string) ID {
	if key, ok := strings.CutPrefix(name, valueTag); ok {
		return s.Value(key)
	}
	return s.id(tag, name)
}

const valueTag, absenceTag = "\x00value:", "\x00absent:"

// ValueTag is the tag of what was built from the value under key. Its scope is that key's.
func ValueTag(key string) string { return valueTag + key }

// AbsenceTag is the tag of what was built from there being no value under key.
func AbsenceTag(key string) string { return absenceTag + key }

// SplitTags separates the keys of such tags from the other tags.
func SplitTags(all []string) (tags, keys []string) {
	for _, name := range all {
		if key, ok := strings.CutPrefix(name, valueTag); ok {
			keys = append(keys, key)
		} else if !strings.HasPrefix(name, absenceTag) {
			tags = append(tags, name)
		}
	}
	return tags, keys
}

// Value is the scope of one value's key.
func (s Space) Value(key string) ID { return s.id(value, key) }

// Values is the scope of every value.
func (s Space) Values() ID { return s.id(values) }

// Responses is the scope of every response.
func (s Space) Responses() ID { return s.id(tree) }

// Copies is the scope of the L1 copies of the entry with this name.
func (s Space) Copies(name string) ID { return s.id(copies, name) }

// Path is the scope of one escaped path and nothing beneath it.
func (s Space) Path(path string) ID { return s.id(exact, splitPath(nil, path)...) }

// Target is where a request went.
type Target struct {
	Path     string // escaped, as the handler sees it
	Original string // escaped, as the client sent it, if that differs
	Pattern  string
	Parsed   *Pattern // of Pattern; it saves work, and may be nil
}

// Pattern is what all the requests that match one pattern have in common.
type Pattern struct {
	segments []string
	trees    []ID // of each prefix of segments, from the empty one
}

// Parse prepares a pattern for [Target].
func (s Space) Parse(pattern string) *Pattern { return s.prepare(splitPattern(pattern)) }

func (s Space) prepare(segments []string) *Pattern {
	p := &Pattern{segments, make([]ID, len(segments)+1)}
	for i := range p.trees {
		p.trees[i] = s.id(tree, segments[:i]...)
	}
	return p
}

// Request appends the scopes that a response belongs to. It reports false for a
// path deeper than MaxDepth.
func (s Space) Request(ids []ID, t Target) ([]ID, bool) {
	var stack [8]string
	path, original, pattern := splitPath(stack[:0], t.Path), splitPath(nil, t.Original), t.Parsed
	if max(len(path), len(original)) > MaxDepth {
		return ids, false
	}
	if pattern == nil {
		pattern = s.Parse(t.Pattern)
	}
	ids = s.routed(ids, path, pattern)
	if t.Original == "" {
		return ids, true
	}
	mount := original[:max(len(original)-len(path), 0)] // the prefix that was stripped, unless the path was rewritten
	if !slices.Equal(original[len(mount):], path) {
		return s.routed(ids, original, s.prepare([]string{wildcard})), true
	}
	for i := range mount {
		ids = Add(ids, s.id(hidden, mount[:i]...))
	}
	return s.routed(ids, original, s.prepare(slices.Concat(mount, pattern.segments))), true
}

// routed leaves out the tree of the whole path: whoever invalidates a tree also
// invalidates the path at its root, which saves each hit a read.
func (s Space) routed(ids []ID, path []string, pattern *Pattern) []ID {
	literal := 0
	for literal < min(len(path), len(pattern.segments)) && path[literal] == pattern.segments[literal] {
		literal++
	}
	for i := range max(len(path), 1) {
		if i <= literal {
			ids = Add(ids, pattern.trees[i])
		} else {
			ids = Add(ids, s.id(tree, path[:i]...))
		}
	}
	ids = Add(ids, s.id(exact, path...))
	for _, id := range pattern.trees[literal+1:] {
		ids = Add(ids, id)
	}
	if endsInWildcard(pattern.segments) {
		for i := literal; i < len(path); i++ {
			ids = Add(ids, s.id(hidden, path[:i]...))
		}
	}
	return ids
}

// Route appends the scopes to invalidate for a path or a pattern. A text such
// as "/books/isbn:1" could be either, so it is read both ways.
func (s Space) Route(ids []ID, route string) []ID {
	path, _, _ := strings.Cut(route, "?")
	ids = s.subtree(ids, splitPath(nil, path))
	return s.pattern(ids, splitPattern(route))
}

func (s Space) subtree(ids []ID, path []string) []ID {
	return Add(Add(ids, s.id(tree, path...)), s.id(exact, path...))
}

func (s Space) pattern(ids []ID, pattern []string) []ID {
	first := slices.IndexFunc(pattern, isVariable)
	if first < 0 {
		return s.subtree(ids, pattern)
	}
	if pattern[first] == parameter || pattern[first] == wildcard {
		ids = Add(ids, s.id(hidden, pattern[:first]...))
	}
	return Add(ids, s.id(tree, pattern...))
}

// Write appends the scopes that a successful write invalidates: its own path
// and, with related, its pattern and its parent collection.
func (s Space) Write(ids []ID, t Target, related bool) []ID {
	path, pattern := splitPath(nil, t.Path), splitPattern(t.Pattern)
	ids = Add(ids, s.id(exact, path...))
	if t.Original != "" {
		ids = Add(ids, s.Path(t.Original))
	}
	if !related || len(path) == 0 {
		return ids
	}
	parent := path[:max(len(path)-1, 1)]
	if len(pattern) == 0 || pattern[0] == wildcard {
		// The pattern is unknown; its siblings lie under the parent.
		return s.subtree(ids, parent)
	}
	return Add(s.pattern(ids, pattern), s.id(exact, parent...))
}

// Add appends id unless ids has it.
func Add(ids []ID, id ID) []ID {
	if slices.Contains(ids, id) {
		return ids
	}
	return append(ids, id)
}
