package secret

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/base64"
	"html/template"
	"io"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func judge(t *testing.T, f func(string) bool, yes, no string) {
	t.Helper()
	for want, list := range map[bool]string{true: yes, false: no} {
		for text := range strings.FieldsSeq(list) {
			if f(text) != want {
				t.Errorf("%q gives %v", text, !want)
			}
		}
	}
}

func TestHeader(t *testing.T) {
	judge(t, Header,
		`Api-Key apikey API_KEY X-Goog-Api-Key Ocp-Apim-Subscription-Key X-RapidAPI-Key Private-Token X-Amz-Security-Token X-CSRFToken
		X-Auth X-Authorization Authentication X-Client-Secret X-Hub-Signature-256 Cf-Access-Jwt-Assertion X-Session-Id X-Password
		X-Routing-Token X-Cache-Secret X-Agent-User-Id X-Agent-Token X-Agent-Key X-WSSE DPoP X-Access-Code X-Ssl-Client-Dn X-Forwarded-Groups
		Remote-User X-Forwarded-User X-User-Id X-Auth-Request-Email X-Ms-Client-Principal X-Amzn-Oidc-Data X-`+strings.Repeat("long", 30)+`token`,
		`Idempotency-Key X-Idempotency-Key Sec-WebSocket-Key Sec-Fetch-User Surrogate-Key X-Cache-Key Keep-Alive User-Agent X-User-Agent
		X-Forwarded-User-Agent X-Country-Code Access-Control-Request-Method X-Groups
		Traceparent X-B3-TraceId X-Datadog-Trace-Id Sentry-Trace X-Correlation-Id X-Request-Id X-Author X-Monkey X-Keyword X-Tenant`)
}

func TestParam(t *testing.T) {
	judge(t, Param, "access_token accessToken key api-key auth[token] sig X-Amz-Signature PHPSESSID jwt code password pass pw appid agent_token access_code",
		"tag page author keyword utm_source sort_key design user_id country_code")
}

func TestValue(t *testing.T) {
	judge(t, Value, "hTqPzLmNbVcXsDfG GA1.2.1234.5678 s3cr3t-1 123e4567-e89b-12d3-a456-426614174000", "dark en-GB 1 accepted /products/12345 https://example.com/1")
}

func TestNonces(t *testing.T) {
	judge(t, func(name string) bool { return NoncePolicy(name, "script-src 'self' 'NONCE-a'") },
		"Content-Security-Policy content-security-policy-report-only", "Content-Security-Policy-Report Content-Type")
	judge(t, func(value string) bool { return NoncePolicy("Content-Security-Policy", value) }, "'nonce-a'", "'self' 'sha256-a' nonce-a.example '")
	judge(t, func(value string) bool { return NonceInHTML([]byte("<script nonce=" + value + ">")) },
		`"r4nd0mV4lu3" 'r4nd0mV4lu3' r4nd0mV4lu3 "/r4nd0mV4lu3"`, `"" "x"`)
	for page, want := range map[string]bool{
		"<script\n\tnonce=r4nd0mV4lu3\n>": true, "<SCRIPT NONCE=r4nd0mV4lu3>": true, `<a href="/?announce=r4nd0mV4lu3&nonce=r4nd0mV4lu3">`: false,
	} {
		if got := NonceInHTML([]byte(page)); got != want {
			t.Errorf("NonceInHTML(%q) = %v", page, got)
		}
	}
}

func TestTokensAreFoundHoweverEscaped(t *testing.T) {
	const value = "a1+b2/c3=d4&e5<f6"
	var page bytes.Buffer
	escapers := template.Must(template.New("").Parse("<p>{{.}}\n<a href=\"/?a={{.}}\">\n<script>f({{.}})</script>\n<script>f('{{.}}')</script>"))
	if err := escapers.Execute(&page, value); err != nil {
		t.Fatal(err)
	}
	forms := append(strings.Split(page.String(), "\n"), "100%"+value, url.QueryEscape(url.QueryEscape(value)), base64.StdEncoding.EncodeToString([]byte(value)))
	for _, form := range forms {
		if !HasAny(Tokens(value), NewText([]byte(form))) {
			t.Errorf("not found in %q", form)
		}
	}
	for cookie, text := range map[string]string{url.QueryEscape(value): value, `"` + value + `"`: value, "s%3Ak3yOfSession.signature": "k3yOfSession"} {
		if !HasAny(Tokens(cookie), NewText([]byte(text))) {
			t.Errorf("%q is not found in %q", cookie, text)
		}
	}
	if HasAny(Tokens(value), NewText([]byte("a1+b2 and other text"))) {
		t.Error("a short piece counts as the token")
	}
}

func TestAnyOfManyIsFound(t *testing.T) {
	sought := []string{"token-one", "token-two", "to%2Bken", "z"}
	judge(t, func(text string) bool { return HasAny(sought, NewText([]byte(text))) }, "token-token-two atoken-oneb token%2Done to+ken z", "token-on token-twelve")
}

// The search skips most of a text, and must find what a plain one does wherever that stands.
func TestHasAnyAgreesWithAPlainSearch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	letters := func(n int) string {
		b := make([]byte, n)
		for i := range b {
			b[i] = "abc"[random.IntN(3)]
		}
		return string(b)
	}
	found := 0
	for round := range 20_000 {
		page, sought := letters(random.IntN(120)), []string{letters(8 + random.IntN(12)), letters(8), letters(8 - round%8)}[:2+round%3/2]
		if at := random.IntN(len(page) + 1); round%2 == 0 {
			page = page[:at] + sought[random.IntN(len(sought))] + page[at:]
		}
		want := slices.ContainsFunc(sought, func(s string) bool { return strings.Contains(page, s) })
		if HasAny(sought, NewText([]byte(page))) != want {
			t.Fatalf("%q in %q: want %t", sought, page, want)
		} else if want {
			found++
		}
	}
	if found < 10_000 || found > 15_000 {
		t.Errorf("%d of 20,000 pages had a string, so one answer is hardly tested", found)
	}
}

func TestHasWord(t *testing.T) {
	judge(t, func(text string) bool { return NewText([]byte(text)).HasWord("a=1") }, "a=1 ?b=2&amp;a=1 %3Fa%3D1 ba=1,a=1", "ba=1 a=12 a=")
}

func FuzzTextFindsItself(f *testing.F) {
	f.Add(`%4\u00&#x;&lt;\x4+%25%32%35&#0;\`)
	f.Fuzz(func(t *testing.T, s string) {
		raw := []byte(s)
		if text := NewText(raw); string(raw) != s || s != "" && (!HasAny([]string{s}, text) || !text.HasWord(s)) {
			t.Errorf("%q is changed or not found", s)
		}
	})
}

func TestDecompress(t *testing.T) {
	const text = "some text"
	for _, c := range []struct {
		coding string
		writer func(io.Writer) io.WriteCloser
	}{
		{"gzip", func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) }},
		{"deflate", func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) }},
		{"deflate", func(w io.Writer) io.WriteCloser { f, _ := flate.NewWriter(w, 1); return f }},
	} {
		var body bytes.Buffer
		w := c.writer(&body)
		if _, err := io.WriteString(w, text); err != nil || w.Close() != nil {
			t.Fatal(err)
		}
		if got, ok := Decompress(body.Bytes(), []string{c.coding}, 100); !ok || string(got) != text {
			t.Errorf("%s gives %q, %v", c.coding, got, ok)
		}
		_, long := Decompress(body.Bytes(), []string{c.coding}, 3)
		_, cut := Decompress(body.Bytes()[:5], []string{c.coding}, 100)
		_, unknown := Decompress(body.Bytes(), []string{c.coding, "br"}, 100)
		if long || cut || unknown {
			t.Errorf("%s is read when too long: %v, cut: %v, under brotli: %v", c.coding, long, cut, unknown)
		}
	}
}
