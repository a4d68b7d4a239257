package reqheader

import (
	"net/http"
	"strings"
	"testing"

	"github.com/routecache/routecache/core/internal/secret"
)

func TestKeyedHeadersAreFoundInAnyCase(t *testing.T) {
	for i, h := range keyed {
		for _, name := range []string{h.name, strings.ToLower(h.name), strings.ToUpper(h.name)} {
			member, credential := Classify(name)
			if member != 1<<i || credential {
				t.Errorf("%s gives %b, %v", name, member, credential)
			}
			for got := range member.All() {
				if got != http.CanonicalHeaderKey(name) {
					t.Errorf("%s is listed as %s", name, got)
				}
			}
		}
	}
}

var usual = [...]string{
	"Accept", "Accept-Encoding", "Accept-Language", "Cache-Control", "Connection", "Content-Length", "Content-Type", "Cookie", "Dnt",
	"Host", "If-Modified-Since", "If-None-Match", "Origin", "Pragma", "Priority", "Range", "Referer", "Te",
	"Upgrade-Insecure-Requests", "User-Agent", "Via", "Sec-Ch-Ua", "Sec-Ch-Ua-Mobile", "Sec-Ch-Ua-Platform", "Sec-Fetch-Dest",
	"Sec-Fetch-Mode", "Sec-Fetch-Site", "Sec-Fetch-User", "X-Forwarded-For", "X-Real-Ip", "X-Request-Id", "X-Amzn-Trace-Id",
	"X-Cloud-Trace-Context", "Traceparent", "Tracestate", "Baggage", "Cdn-Loop", "Cf-Connecting-Ip", "Cf-Ipcountry", "Cf-Ray",
}

func TestUsualNamesOnlySaveTime(t *testing.T) {
	for _, name := range usual {
		if member, _ := Classify(name); member != 0 || secret.Header(name) {
			t.Errorf("%s means something", name)
		}
		if (RoleOf(name) == Unknown) != (name == "Cookie") {
			t.Errorf("RoleOf(%q) = %v", name, RoleOf(name))
		}
	}
}

func TestNamedMembers(t *testing.T) {
	of := func(name string) Set {
		member, _ := Classify(name)
		return member
	}
	if of("X-Forwarded-Proto")|of("X-Forwarded-Host") != ProtoAndHost || of("Forwarded") != Forwarded {
		t.Error("the constants do not match the list")
	}
	for name, value := range map[string]string{"X-Forwarded-Ssl": "on", "X-Forwarded-Protocol": "https", "X-Url-Scheme": "https"} {
		if !of(name).SaysHTTPS(value) || of(name).SaysHTTPS("http") || of("Hx-Target").SaysHTTPS(value) {
			t.Errorf("SaysHTTPS is wrong about %s", name)
		}
	}
}

func BenchmarkClassifyABrowsersHeaders(b *testing.B) {
	names := strings.Fields(`Accept Accept-Encoding Accept-Language Connection Referer User-Agent Sec-Ch-Ua Sec-Ch-Ua-Mobile
		Sec-Ch-Ua-Platform Sec-Fetch-Dest Sec-Fetch-Mode Sec-Fetch-Site`)
	b.ReportAllocs()
	for b.Loop() {
		for _, name := range names {
			Classify(name)
		}
	}
}
