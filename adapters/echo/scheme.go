package echorc

import (
	"strings"

	routecache "github.com/routecache/routecache/core"
)

// addScheme puts the scheme that Echo reports into the key. The proxy's fields do not settle
// it: Echo believes them only from some addresses, and an app may have a rule of its own.
func (x *exchange) addScheme(r *routecache.Request) *routecache.Request {
	const proto = "X-Forwarded-Proto"
	claimed, inDoubt := "http", x.c.Echo().SchemeExtractor != nil
	if r.TLS {
		claimed = "https"
	}
	for _, field := range r.Header {
		if field.Name == proto {
			claimed = field.Value
		}
		inDoubt = inDoubt || strings.HasPrefix(field.Name, proto) || field.Name == "X-Forwarded-Ssl" || field.Name == "X-Url-Scheme"
	}
	if inDoubt {
		if scheme := x.c.Scheme(); scheme != claimed {
			// The first line keeps the key apart from that of a request that really has the field.
			r.Header = append(r.Header, routecache.Field{Name: proto, Value: "derived"}, routecache.Field{Name: proto, Value: scheme})
		}
	}
	return r
}
