package httpspec

import (
	"net/http"
	"testing"
	"time"
)

var today = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

func seconds(n int64) Delta { return Delta{true, time.Duration(n) * time.Second} }

func TestParseControl(t *testing.T) {
	for line, want := range map[string]Control{
		`MaX-aGe=10`:                       {MaxAge: seconds(10)},
		`max-age="10"`:                     {MaxAge: seconds(10)},
		`max-age=0010, max-age=20`:         {MaxAge: seconds(10)},
		`max-age=99999999999999999999999`:  {MaxAge: seconds(1 << 31)},
		`Max-Stale, max-stale=5`:           {MaxStale: seconds(1 << 31)},
		`max-stale=5, max-stale`:           {MaxStale: seconds(5)},
		`max-stale=`:                       {MaxStale: seconds(0)},
		`max-age=-1`:                       {MaxAge: seconds(0)},
		`max-age='10'`:                     {MaxAge: seconds(0)},
		`max-age =10`:                      {MaxAge: seconds(0)},
		`max-age=10a`:                      {MaxAge: seconds(0)},
		`x="max-age=9, no-store", private`: {Private: true},
		`x="a; no-store", y=private`:       {},
		`public; max-age=5`:                {},
		`max-age=5; No-Store`:              {NoStore: true, MaxAge: seconds(0)},
		`x="never closed, no-store`:        {NoStore: true},
		`no-cache="Set-Cookie, X"`:         {NoCache: true},
		`,,proxy-revalidate,	s-maxage=5`:   {MustRevalidate: true, SharedMaxAge: seconds(5)},
	} {
		if got := ParseControl([]string{line}); got != want {
			t.Errorf("%s: got %+v", line, got)
		}
	}
}

func TestParseTargeted(t *testing.T) {
	for _, c := range []struct {
		line string
		want Control
		ok   bool
	}{
		{`max-age=1, max-age=5;x=y, foo`, Control{MaxAge: seconds(5)}, true},
		{`max-age="5"`, Control{}, true},
		{`no-store=?0`, Control{}, true},
		{`max-age =5`, Control{}, false},
		{`max-age= 5`, Control{}, false},
		{`max-age=5, &&&`, Control{}, false},
		{``, Control{}, false},
	} {
		if got, ok := ParseTargeted([]string{c.line}); got != c.want || ok != c.ok {
			t.Errorf("%s: got %+v, %v", c.line, got, ok)
		}
	}
}

func TestParseDate(t *testing.T) {
	for text, year := range map[string]int{
		"Thu, 18 Aug 2050 02:01:18 GMT":    2050,
		"THU, 18 AUG 2050 02:01:18 gmt":    2050,
		"Thursday, 18-Aug-50 02:01:18 GMT": 2050,
		"Thursday, 18-Aug-75 02:01:18 GMT": 2075,
		"Sunday, 06-Nov-94 08:49:37 GMT":   1994,
		"Mon Aug  8 02:01:18 2050":         2050,
		"Thu, 18 Aug 2050 02:01:18 UTC":    0,
		"Thu, 18 Aug 2050 2:01:18 GMT":     0,
		"Thu, 18  Aug 2050 02:01:18 GMT":   0,
		"0":                                0,
	} {
		if got, ok := ParseDate(text, today); ok != (year != 0) || ok && got.Year() != year {
			t.Errorf("%s: got %v, %v", text, got, ok)
		}
	}
}

func TestInitialAge(t *testing.T) {
	earlier := today.Add(-20 * time.Second).Format(http.TimeFormat)
	for _, c := range []struct {
		h    http.Header
		want time.Duration
	}{
		{http.Header{}, 0},
		{http.Header{"Age": {"30, 5", "7"}}, 32 * time.Second},
		{http.Header{"Age": {"abc"}}, 0},
		{http.Header{"Age": {"5"}, "Date": {earlier}}, 20 * time.Second},
		{http.Header{"Age": {"99999999999999999999"}}, 1 << 31 * time.Second},
	} {
		if got := InitialAge(c.h, today, 2*time.Second); got != c.want {
			t.Errorf("%v: got %v, want %v", c.h, got, c.want)
		}
	}
}

func TestNoneMatch(t *testing.T) {
	for line, want := range map[string]bool{`"a,b"`: true, `"x", W/"a,b"`: true, `*`: true, `"a"`: false, `"*"`: false, `"a,b`: false, ``: false} {
		if NoneMatch(line, `"a,b"`) != want {
			t.Errorf("%s: want %v", line, want)
		}
	}
}

func TestABackslashInATagEscapesNothing(t *testing.T) {
	for etag, want := range map[string]bool{`"a\"`: true, `"b"`: true, `"c\\"`: true, `"c\"`: false, `"a\", "`: false} {
		if NoneMatch(`"a\", "b", W/"c\\"`, etag) != want {
			t.Errorf("%s: want %v", etag, want)
		}
	}
}

func TestParseRange(t *testing.T) {
	for field, want := range map[string][3]int{
		"bytes=2-4": {int(Part), 2, 5}, "BYTES=7-": {int(Part), 7, 10}, "bytes=-3": {int(Part), 7, 10},
		"bytes=-30": {int(Part), 0, 10}, "bytes=0-99999999999999999999999": {int(Part), 0, 10},
		"bytes=10-": {int(Unsatisfiable)}, "bytes=-0": {int(Unsatisfiable)},
		"bytes=4-2": {}, "bytes=0-1,3-4": {}, "bytes=-": {}, "lines=1-2": {},
	} {
		if kind, from, to := ParseRange(field, 10); [3]int{int(kind), from, to} != want {
			t.Errorf("%s: got %v, %d, %d", field, kind, from, to)
		}
	}
}

func FuzzParsers(f *testing.F) {
	for _, seed := range []string{`max-age="5", x="\"`, "bytes=1-2", `W/"a", "`, "Sunday, 06-Nov-94 08:49:37 GMT", "gzip;q=", "=;"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if c := ParseControl([]string{s, "no-store"}); !c.NoStore || c.MaxAge.Value < 0 {
			t.Errorf("%q gives %+v", s, c)
		}
		if kind, from, to := ParseRange(s, 10); kind == Part && (from < 0 || from >= to || to > 10) {
			t.Errorf("%q gives bytes %d to %d", s, from, to)
		}
		h := http.Header{"Age": {s}, "Date": {s}, "Expires": {s}}
		if InitialAge(h, today, 0) < 0 || Expires(h, today).Value < 0 {
			t.Errorf("%q gives a negative time", s)
		}
		ParseTargeted([]string{s})
		NoneMatch(s, `"a"`)
		Weighted(s)
	})
}
