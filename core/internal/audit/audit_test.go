package audit

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/wire"
)

func content(body string, lines ...string) *Content {
	c := &Content{Began: clock.Now(), Ended: clock.Now(), Status: http.StatusOK, Body: []byte(body)}
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		c.Header = append(c.Header, wire.Field{Name: name, Values: []string{value}})
	}
	return c
}

func zipped(body string, level int) *Content {
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, level)
	_, _ = w.Write([]byte(body))
	_ = w.Close()
	return content(b.String(), "Content-Encoding: gzip")
}

func differences(a, b *Content, except ...string) string {
	p, _ := a.parts(except)
	q, _ := b.parts(except)
	return strings.ReplaceAll(strings.Join(p.differences(q), " "), headerMark, "")
}

func TestDifferences(t *testing.T) {
	for _, c := range []struct {
		a, b         *Content
		except, want string
	}{
		{content(`{"a":1,"b":2}`), content(`{ "b": 2, "a": 1 }`), "", ""},
		{content("page", "Content-Type: text/plain"), zipped("page", 1), "", ""},
		{zipped(`{"a":1}`, 0), zipped(`{"a":2}`, 9), "", "a"},
		{content("", "Date: 1", "X-Request-Id: 1", "X-RateLimit-Remaining: 1", "Etag: 1"), content("", "Date: 2", "Server-Timing: 2"), "", ""},
		{content("", "Location: /a"), content("", "location: /b", "X-Total-Count: 1"), "", "Location X-Total-Count"},
		{content("", "X-Node: a"), content("", "X-Node: b"), "x-node", ""},
		{content("a"), &Content{Status: 404, Body: []byte("b")}, "", "(body) (status)"},
		{content(`{"items":[{"p":1,"q":1},{"p":2,"q":1}]}`), content(`{"items":[{"p":2,"q":1},{"p":1,"q":1}]}`), "", "items.p"},
		{content(`{"a":[1]}`), content(`{"a":[1,1]}`), "", "a"},
		{content(`{"a":"1","b":null,"c":{}}`), content(`{"a":1,"b":false,"c":[]}`), "", "a b c"},
		{content(`{"n":12345678901234567890}`), content(`{"n":12345678901234567891}`), "", "n"},
		{content(`{"m":{"at":1},"at":1}`), content(`{"m":{"at":2}}`), "at", ""},
		{content(`{"m":[{"at":1}],"n":{"at":1}}`), content(`{"m":[{"at":2}],"n":{"at":2}}`), "m.at", "n.at"},
		{content(`{"u":{"ann@example.com":{"at":1}}}`), content(`{"u":{"ann@example.com":{"at":2}}}`), "", "u.*.at"},
		{content(`{"u":{"4711":{"at":1}}}`), content(`{"u":{"4711":{"at":2}}}`), "u.*.at", ""},
		{content(`{"u":{"ann":1}}`), content(`{"u":{"bob":1}}`), "", "u"},
		{content(`{"a":1}`), content(`{"a":1`), "", "(body)"},
	} {
		if got := differences(c.a, c.b, strings.Fields(c.except)...); got != c.want {
			t.Errorf("%q and %q differ in %q, want %q", c.a.Body, c.b.Body, got, c.want)
		}
	}
}

func TestFieldsPastTheLimitAreCompared(t *testing.T) {
	var fields strings.Builder
	for i := range 2 * maxParts {
		fmt.Fprintf(&fields, `"%c%c":1,`, 'a'+i/26, 'a'+i%26)
	}
	a, b := content(`{`+fields.String()+`"zz":1}`), content(`{`+fields.String()+`"zz":2}`)
	if got := differences(a, b); got != bodyPart {
		t.Errorf("they differ in %q", got)
	}
}

// bench is a cache of one key in front of a handler.
type bench struct {
	*Auditor
	route   stats.Route
	log     bytes.Buffer
	shadow  bool
	handler func(inner, outer http.Header) string // outer is the header as outer middleware saw it
	stored  *Content
	epoch   atomic.Int32
}

func newBench(shadow bool, handler func(inner, outer http.Header) string) *bench {
	b := &bench{shadow: shadow, handler: handler}
	b.Auditor = New(slog.New(slog.NewTextHandler(&b.log, nil)), func() bool { return true })
	return b
}

type benchWatch struct {
	*bench
	began int32
}

func (w benchWatch) Drop()             { w.stored = nil }
func (w benchWatch) Undisturbed() bool { return w.epoch.Load() == w.began }

// get takes headers as "Name=value Name=value".
func (b *bench) get(lines string) {
	h, r := http.Header{}, Request{}
	for _, line := range strings.Fields(lines) {
		name, value, _ := strings.Cut(line, "=")
		h.Add(name, value)
		r.Add(name, value, name == "Authorization")
	}
	fresh := content(b.handler(h, h))
	if b.stored == nil {
		b.stored = fresh
		b.Filled(&b.route, "key", r, fresh)
		return
	}
	watch := benchWatch{b, b.epoch.Load()}
	check := &Check{Route: &b.route, Key: "key", Shadow: b.shadow, Request: r, Stored: b.stored, Fresh: fresh, Watch: func() cache.Watch { return watch }}
	check.Sent = func(text string) bool { return strings.Contains(lines+" ", "="+text+" ") }
	check.Rerun = func(header string, lines []string) *Content {
		changed := h.Clone()
		changed[header] = lines
		return content(b.handler(changed, h))
	}
	b.Compare(check)
}

// verdict gives the most serious finding.
func (b *bench) verdict() string {
	b.Close()
	findings := b.route.Checks.Findings()
	if len(findings) == 0 {
		return ""
	}
	text := strings.TrimSpace(findings[0].Cause.String() + " " + findings[0].Name)
	if b.route.Checks.Quarantined.Load() {
		text += "!"
	}
	return text
}

func TestCauses(t *testing.T) {
	type handler = func(inner, outer http.Header) string
	reads := func(names ...string) handler {
		return func(h, _ http.Header) (body string) {
			for _, name := range names {
				body += h.Get(name) + "/"
			}
			return body
		}
	}
	var version, runs int
	data := func(_, _ http.Header) string { return fmt.Sprintf(`{"price":%d}`, version) }
	counter := func(_, _ http.Header) string {
		runs++
		return fmt.Sprintf(`{"a":1,"meta":{"serial":%d}}`, runs)
	}
	const a, b = "X-Tenant=acme User-Agent=firefox X-Build=1,", "X-Tenant=globex User-Agent=safari X-Build=2,"
	for name, c := range map[string]struct {
		handler          handler
		requests         string // "+" changes the data, and "." is a pause
		verify, inShadow string // "!" is a quarantine
	}{
		"correct":            {data, a + b + a + b, "", ""},
		"two tenants":        {reads("X-Tenant"), a + b, "header X-Tenant!", "unexplained X-Tenant, X-Build"},
		"tenants in turn":    {reads("X-Tenant"), a + b + a + b, "header X-Tenant!", "header X-Tenant"},
		"the unlikely one":   {reads("X-Build"), a + b + "X-Tenant=globex X-Build=1," + "X-Tenant=acme X-Build=2,", "header X-Build!", "header X-Build"},
		"the user agent":     {reads("User-Agent"), strings.Repeat("User-Agent=a,User-Agent=b,", 3), "header User-Agent!", "header User-Agent"},
		"an absent header":   {reads("X-Preview"), "X-Preview=1,,X-Preview=1,,", "header X-Preview!", "header X-Preview"},
		"a credential":       {reads("Authorization"), strings.Repeat("Authorization=a,Authorization=b,", 2), "header Authorization!", "header Authorization"},
		"outer middleware":   {func(_, h http.Header) string { return h.Get("X-Tenant") }, a + b + a + b, "header X-Tenant!", "header X-Tenant"},
		"two headers":        {reads("X-A", "X-B"), strings.Repeat("X-A=1 X-B=1,X-A=2 X-B=2,X-A=1 X-B=2,X-A=2 X-B=1,", 2), "header X-A!", "header X-A, X-B"},
		"a request id":       {func(h, _ http.Header) string { return `{"ref":"` + h.Get("X-Request-Id") + `"}` }, "X-Request-Id=1,X-Request-Id=2,X-Request-Id=3,", "unstable ref", "unstable ref"},
		"changed":            {data, a + "+" + a, "changed", "changed"},
		"changed for all":    {data, a + "+" + b + a + b, "changed", "changed"},
		"changed and agents": {data, "User-Agent=a,+User-Agent=b,", "changed", "changed"},
		"changed twice":      {data, a + a + "+" + a + "+" + a, "changed", "changed"},
		"a counter":          {counter, a + a + a, "unstable meta.serial", "unstable meta.serial"},
		"a clock in a page":  {func(_, _ http.Header) string { return time.Now().Format("<p>3:04:05</p>") }, a + "." + b, "unstable (body)", "unstable (body)"},
		"a clock in a field": {func(_, _ http.Header) string { return fmt.Sprintf(`{"at":%d}`, time.Now().Unix()) }, a + "." + b, "unstable at", "unstable at"},
		"a clock that gains a fraction": {func(_, _ http.Header) string {
			defer time.Sleep(time.Millisecond)
			return time.Now().Format(time.RFC3339Nano)
		}, a + "." + a, "unstable (body)", "unstable (body)"},
		"a tenant beside preferences": {func(h, _ http.Header) string { return fmt.Sprint(len(h.Get("X-Tenant"))) },
			strings.Repeat("A-Lang=1 B-Country=1 C-Region=1 D-Currency=1 "+a+"A-Lang=2 B-Country=2 C-Region=2 D-Currency=2 "+b, 2),
			"header X-Tenant!", "header X-Tenant"},
		"a key from a header": {func(_, _ http.Header) string { return fmt.Sprintf(`{"acme":{"at":%d}}`, time.Now().Unix()) }, a + "." + a,
			"unstable *.at", "unstable *.at"},
		"a leak beside a counter": {func(h, _ http.Header) string { return `{"t":"` + h.Get("X-Tenant") + `",` + counter(h, h)[1:] }, a + b + a + b,
			"header X-Tenant!", "header X-Tenant"},
	} {
		for shadow, want := range map[bool]string{false: c.verify, true: c.inShadow} {
			synctest.Test(t, func(t *testing.T) {
				cache := newBench(shadow, c.handler)
				for request := range strings.SplitSeq(strings.TrimSuffix(c.requests, ","), ",") {
					if strings.HasPrefix(request, "+") {
						version++
					} else if strings.HasPrefix(request, ".") {
						time.Sleep(time.Minute)
					}
					cache.get(strings.TrimLeft(request, "+."))
				}
				if got := cache.verdict(); got != want {
					t.Errorf("%s, shadow %v: found %q, want %q", name, shadow, got, want)
				}
				if log := cache.log.String(); strings.Contains(log, "acme") || strings.Contains(log, "globex") {
					t.Errorf("%s: the log has a header's value: %s", name, log)
				}
			})
		}
	}
}

// Two clients differ in every header, so only experiments can tell which one matters.
func TestOneHeaderAmongMany(t *testing.T) {
	names := strings.Fields("Accept-Language Authorization Cf-Ipcountry X-Currency X-Locale X-Tenant X-App X-Db X-Device X-Zone User-Agent")
	for _, leak := range names[2:] {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(false, func(h, _ http.Header) string { return fmt.Sprintf("%x", h.Get(leak)) })
			for client := range 2 {
				var lines string
				for i, name := range names {
					lines += fmt.Sprintf("%s=%c%d ", name, 'a'+i, client)
				}
				b.get(lines)
			}
			if got := b.verdict(); got != "header "+leak+"!" {
				t.Errorf("%s: found %q", leak, got)
			}
		})
	}
}

func TestChanceIsSeldomTakenForALeak(t *testing.T) {
	random, quarantines := rand.New(rand.NewPCG(1, 1)), 0
	const trials = 300
	for range trials {
		synctest.Test(t, func(*testing.T) {
			b := newBench(false, func(_, _ http.Header) string { return fmt.Sprint(random.IntN(2)) })
			for i := range 8 {
				b.get(fmt.Sprint("User-Agent=", i%2))
			}
			if strings.HasSuffix(b.verdict(), "!") {
				quarantines++
			}
		})
	}
	if quarantines > trials/20 {
		t.Errorf("%d of %d coins were put in quarantine", quarantines, trials)
	}
}

func TestDataThatFlipsIsNotTakenForALeak(t *testing.T) {
	for _, shadow := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			random, inStock := rand.New(rand.NewPCG(2, 2)), false
			b := newBench(shadow, func(_, _ http.Header) string { return fmt.Sprint(inStock) })
			for i := range 5000 {
				inStock = inStock != (i%10 == 9)
				b.get(fmt.Sprintf("X-Tenant=%d X-Build=%d User-Agent=%d", random.IntN(2), random.IntN(3), random.IntN(5)))
				time.Sleep(70 * time.Millisecond)
				synctest.Wait()
			}
			if got := b.verdict(); got == "" || strings.HasPrefix(got, "header") {
				t.Errorf("shadow %v: found %q", shadow, got)
			}
		})
	}
}

func TestAnInvalidationExplainsADifference(t *testing.T) {
	for _, c := range []struct {
		after   time.Duration
		writing bool
		want    string
	}{{grace - time.Millisecond, false, ""}, {2 * grace, false, "changed"}, {10 * grace, true, ""}, {2 * maxGrace, true, "changed"}} {
		synctest.Test(t, func(t *testing.T) {
			price, end := "1", func() {}
			b := newBench(false, func(_, _ http.Header) string { return price })
			if b.get(""); c.writing {
				end = b.Writing()
			}
			price = "2"
			b.get("")
			time.Sleep(c.after)
			synctest.Wait()
			b.epoch.Add(1)
			end()
			time.Sleep(grace)
			if got := b.verdict(); got != c.want || b.checked() != 1 {
				t.Errorf("%+v: found %q in %d checks", c, got, b.checked())
			}
		})
	}
}

func TestWarningsAreRateLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(true, func(_, _ http.Header) string { return time.Now().String() })
		for range 15 * 60 {
			b.get("")
			time.Sleep(time.Second)
		}
		if b.Close(); strings.Count(b.log.String(), "\n") != 2 {
			t.Errorf("a quarter of an hour logged:\n%s", &b.log)
		}
	})
}

func TestLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, admitted := newBench(false, nil), 0
		for b.Admit() {
			admitted++
		}
		if admitted != maxRunning {
			t.Errorf("%d checks run at once", admitted)
		}
		for range admitted {
			b.Done()
		}
		for range 10_000 {
			if time.Sleep(time.Millisecond); b.Draw(&b.route, "key", 1, clock.Now()) && b.Admit() {
				admitted++
				b.Done()
			}
		}
		if admitted < 1000 || admitted > 1000+burst+1 {
			t.Errorf("%d checks began in 10 s", admitted)
		}
	})
}

// checked counts the checks, whatever they found.
func (b *bench) checked() uint64 {
	n := b.route.Checks.Passed.Load()
	for _, f := range b.route.Checks.Findings() {
		n += f.Count
	}
	return n
}
