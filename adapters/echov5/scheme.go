package echorc

import (
	"reflect"
	"slices"
	"strings"

	"github.com/labstack/echo/v5"

	routecache "github.com/routecache/routecache/core"
)

const forwardedProto = "X-Forwarded-Proto"

// maxProxies is how many trusted addresses an exchange remembers.
const maxProxies = 16

// addScheme puts the scheme that Echo reports into the key. The proxy's fields do not settle
// it: Echo believes them only from some addresses, and an app may have a rule of its own.
func (x *exchange) addScheme(r *routecache.Request) *routecache.Request {
	claimed, proxied := "", false
	for i := range r.Header {
		switch r.Header[i].Name {
		case forwardedProto:
			claimed, proxied = r.Header[i].Value, true
		case "X-Forwarded-Protocol", "X-Forwarded-Ssl", "X-Url-Scheme":
			proxied = true
		}
	}
	standard := !hasSchemeExtractor(x.c.Echo())
	if standard && (!proxied || r.TLS || claimed == "http") {
		return r
	}
	// Echo parses the address each time that it is asked, which would slow every hit.
	peer := x.R.RemoteAddr[:max(strings.LastIndexByte(x.R.RemoteAddr, ':'), 0)]
	known := slices.Contains(x.proxies, peer)
	if standard && known && claimed == "https" {
		return r
	}
	scheme := x.c.Scheme()
	if standard && !known && scheme == "https" && peer != "" {
		if len(x.proxies) == maxProxies {
			x.proxies = x.proxies[:0]
		}
		x.proxies = append(x.proxies, peer)
	}
	if usual := claimed == "" && (r.TLS && scheme == "https" || !r.TLS && scheme == "http"); !usual && scheme != claimed {
		// The first line keeps the key apart from that of a request that really has the field.
		r.Header = append(r.Header, routecache.Field{Name: forwardedProto, Value: "derived"}, routecache.Field{Name: forwardedProto, Value: scheme})
	}
	return r
}

// extractorField is in newer versions of Echo only. Older ones believe every address.
var extractorField, _ = reflect.TypeFor[echo.Echo]().FieldByName("SchemeExtractor")

func hasSchemeExtractor(e *echo.Echo) bool {
	return extractorField.Index != nil && !reflect.ValueOf(e).Elem().Field(extractorField.Index[0]).IsNil()
}
