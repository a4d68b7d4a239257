package httpcache

import "github.com/routecache/routecache/core/internal/scope"

// drops is what a middleware that only invalidates does so for.
type drops struct {
	routes []scope.ID
	tags   []string // templates
}

// NewInvalidator returns a middleware that drops the scopes of routes, or else tags, after a
// successful write.
func (c *Cache) NewInvalidator(routes []scope.ID, tags []string) *Middleware {
	return &Middleware{cache: c, drops: &drops{routes, tags}}
}

// resolve returns the scopes or else the tags that a write invalidates. A tag whose parameter the route lacks is left out,
// unless a router behind the route's wildcard may have it. Then only everything is sure to cover it.
func (d *drops) resolve(space scope.Space, r *Request) (ids []scope.ID, tags []string) {
	for _, template := range d.tags {
		if tag, ok := expand(template, r); ok {
			tags = append(tags, tag)
		} else if pattern := r.Exchange.Pattern(); pattern != "" && scope.Open(pattern) {
			return []scope.ID{space.Responses(), space.Values()}, nil
		}
	}
	return d.routes, tags
}
