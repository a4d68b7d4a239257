package echobase

import (
	"slices"
	"strings"

	routecache "github.com/routecache/routecache/core"
)

const forwardedProto = "X-Forwarded-Proto"

// maxProxies is how many trusted addresses an exchange remembers.
const maxProxies = 16

// addScheme puts the scheme that Echo reports into the key. The proxy's fields do not settle
// it: Echo believes them only from some addresses, and an app may have a rule of its own.
func (x *Exchange[C, A]) addScheme(r *routecache.Request, standard bool) {
	claimed, proxied := "", false
	for i := range r.Header {
		switch r.Header[i].Name {
		case forwardedProto:
			claimed, proxied = r.Header[i].Value, true
		case "X-Forwarded-Protocol", "X-Forwarded-Ssl", "X-Url-Scheme":
			proxied = true
		}
	}
	if standard && (!proxied || r.TLS || claimed == "http") {
		return
	}
	// Echo parses the address each time that it is asked, which would slow every hit.
	peer := x.R.RemoteAddr[:max(strings.LastIndexByte(x.R.RemoteAddr, ':'), 0)]
	known := slices.Contains(x.proxies, peer)
	if standard && known && claimed == "https" {
		return
	}
	scheme := x.C.Scheme()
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
}

func mayNameScheme(f routecache.Field) bool { return f.Name != "" && f.Name[0] == 'X' }
