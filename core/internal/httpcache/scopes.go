package httpcache

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
)

func (at *place) target(r *Request) scope.Target {
	return scope.Target{Path: r.Path, Original: r.OriginalPath, Pattern: at.pattern, Parsed: at.site.parsed}
}

// findScopes gives l what its response can be invalidated by.
func (l *lookup) findScopes(space scope.Space, r *Request, at *place) reason.Reason {
	var stack [16]scope.ID
	found, ok := space.Request(stack[:0], at.target(r))
	if !ok {
		return reason.PathDepth
	}
	l.Tags, ok = expand(l.opts.Tags, r)
	l.losesTag = !ok && at.site.open && scope.Open(at.pattern) // a router behind the wildcard may have the parameter
	for _, tagsOf := range l.opts.TagFuncs {
		for _, tag := range tagsOf(r) {
			l.Tags = append(l.Tags, strings.Clone(tag))
		}
	}
	if len(l.Tags) > cache.MaxTags {
		return reason.TagCount
	}
	l.routeScopes = len(found)
	for _, tag := range l.Tags {
		found = scope.Add(found, space.Tag(tag))
	}
	l.Scopes = slices.Clone(found)
	return reason.None
}

// expand fills in those templates of tags whose parameters the route has, and reports whether that is all.
func expand(templates []string, r *Request) (tags []string, all bool) {
	for _, tag := range templates {
		filled, whole := "", true
		for text, rest, open := strings.Cut(tag, "{"); open; text, rest, open = strings.Cut(tag, "{") {
			var name string
			name, tag, _ = strings.Cut(rest, "}")
			value, ok := r.Param(name)
			filled, whole = filled+text+value, whole && ok
		}
		if whole {
			tags = append(tags, strings.Clone(filled)+tag) // a parameter may be a view
		}
	}
	return tags, len(tags) == len(templates)
}

var wellFormed = regexp.MustCompile(`^(?:[^{}]|\{[^{}]+\})*$`)

// CheckTags returns an error if a template that was given to the named function is malformed.
func CheckTags(function string, templates []string) error {
	for _, template := range templates {
		if !wellFormed.MatchString(template) {
			return fmt.Errorf("%s: in %q, braces must enclose a parameter's name", function, template)
		}
	}
	return nil
}
