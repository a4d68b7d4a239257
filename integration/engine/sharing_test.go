package engine

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestAHeaderThatTheHandlerReadsIsInTheKey(t *testing.T) {
	for _, name := range []string{
		"X-Tenant", "X-Anything", "Accept", "Accept-Language", "CF-IPCountry", "User-Agent", "Referer", "Origin", "Baggage", "Sec-Ch-Ua-Mobile",
		"X-Forwarded-For", "X-Forwarded-Host", "Forwarded",
	} {
		t.Run(name, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				r := build(nil).routed(showing(func(req *http.Request) string { return "for " + req.Header.Get(name) + "." }))
				for _, outcome := range []string{"MISS", "HIT"} {
					for _, value := range []string{"north", "south", "east"} {
						got := r.visit(visitor{"10.0.0.1", []string{name + ": " + value}}, "/page/1", "for "+value+".")
						if name != "Baggage" { // a page that shows an id is not worth storing
							equal(t, value, got, outcome)
						}
					}
					equal(t, "without it", r.visit(visitor{peer: "10.0.0.1"}, "/page/1", "for ."), outcome)
				}
			})
		})
	}
}

func TestManyValuesOfAHeaderThatIsReadEachHit(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil).routed(showing(func(req *http.Request) string { return req.Header.Get("X-Thing") }))
		for _, outcome := range []string{"MISS", "HIT"} {
			for n := range 40 {
				equal(t, token(n), r.visit(visitor{"10.0.0.1", []string{"X-Thing: " + token(n)}}, "/page/1", token(n)), outcome)
			}
		}
	})
}

func TestTenantsWithNothingYetProveNothing(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		orders := map[string]string{token(40): "orders"}
		r := build(nil).routed(showing(func(req *http.Request) string { return "[" + orders[req.Header.Get("X-Tenant")] + "]" }))
		for n := range 50 {
			r.visit(newVisitor(n).with("X-Tenant: "+token(n)), "/page/1", "["+orders[token(n)]+"]")
		}
	})
}

func TestAnUnknownIDReturnsToTheKeyWhenItRepeats(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		own := map[string]string{}
		r := build(nil).routed(showing(func(req *http.Request) string { return "[" + own[req.Header.Get("X-Thing")] + "]" }))
		for n := range 20 {
			r.visit(newVisitor(n).with("X-Thing: "+token(n)), "/page/1", "[]")
		}
		equal(t, "a new value", r.visit(newVisitor(20).with("X-Thing: "+token(20)), "/page/1", "[]"), "HIT")
		own[token(20)] = "mine"
		r.visit(newVisitor(20).with("X-Thing: "+token(20)), "/page/1", "[mine]")
	})
}

func TestAnUnknownIDStaysIfTheHandlerInsistsOnIt(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil).routed(func(w http.ResponseWriter, req *http.Request) {
			if thing := req.Header.Get("X-Thing"); thing == "" || thing == token(30) {
				w.WriteHeader(http.StatusForbidden)
			} else {
				fmt.Fprint(w, "hello")
			}
		})
		for n := range 30 {
			r.visit(newVisitor(n).with("X-Thing: "+token(n)), "/page/1", "hello")
		}
		r.visit(newVisitor(30).with("X-Thing: "+token(30)), "/page/1", "")
	})
}

func TestAPublicPageCostsFewRuns(t *testing.T) {
	var n atomic.Int32
	for name, page := range map[string]func(*http.Request) string{
		"plain":     func(*http.Request) string { return "hello" },
		"timestamp": func(*http.Request) string { return "hello " + time.Now().Format(time.RFC3339Nano) },
		"unix time": func(*http.Request) string { return fmt.Sprint(`hello {"at":`, time.Now().UnixNano(), "}") },
		"counter":   func(*http.Request) string { return fmt.Sprint("hello, visitor ", n.Add(1)) },
	} {
		t.Run(name, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				r := build(nil).routed(showing(page))
				for n := range 500 {
					time.Sleep(37*time.Millisecond + time.Duration(n))
					if w := r.send(newVisitor(n).with("X-Edge-Ref: "+token(n, 3)), "/page/1"); !strings.HasPrefix(w.Body.String(), "hello") {
						t.Fatalf("visitor %d got %q", n, w.Body)
					}
				}
				fewRuns(t, "runs for 500 visitors", int(r.runs.Load()), 25)
			})
		})
	}
}

func TestABurstOfVisitorsCostsFewRuns(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil).routed(lingering(hello))
		fewRuns(t, "runs on a cold route", r.burst(1000, newVisitor, "/page/1", "hello"), 10)
		equal(t, "runs with the evidence", r.burst(1000, func(n int) visitor { return newVisitor(1000 + n) }, "/page/2", "hello"), 1)
		equal(t, "runs under Public", r.routed(lingering(hello), routecache.Public()).burst(1000, newVisitor, "/page/3", "hello"), 1)

		r = build(nil).routed(lingering(hello))
		withID := func(n int) visitor { return visitorOn(browsers[n%2], n).with("X-Edge-Ref: " + token(n, 3)) }
		fewRuns(t, "runs on a cold route with an unknown id", r.burst(1000, withID, "/page/1", "hello"), 10)
	})
}

func TestEvidenceAboutDesktopsSaysNothingOfOthers(t *testing.T) {
	for word, browser := range map[string]string{"Mobile": iphone, "bot": crawler, "Macintosh": mac, "curl": "curl/8.%d"} {
		t.Run(word, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				r := build(nil).routed(showing(func(req *http.Request) string { return fmt.Sprint(strings.Contains(req.UserAgent(), word)) }))
				for n := range 30 {
					r.visit(visitorOn(windows, n), "/page/1", "false")
				}
				equal(t, "another desktop", r.visit(visitorOn(windows, 30), "/page/1", "false"), "HIT")
				r.visit(visitorOn(browser, 31), "/page/1", "true")
				r.visit(visitorOn(browser, 32), "/page/2", "true")
				r.visit(visitorOn(windows, 33), "/page/2", "false")
				// The browser is now in the key, and nothing else of the client is.
				same := visitorOn(browser, 34)
				same.lines[0] = visitorOn(browser, 31).lines[0]
				r.visit(same, "/page/1", "true")
				equal(t, "the same browser elsewhere", r.visit(same.at("203.0.113.250"), "/page/1", "true"), "HIT")
			})
		})
	}
}

func TestOnlyTheCookieThatIsReadStaysInTheKey(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil).routed(showing(func(req *http.Request) string {
			return fmt.Sprint(req.CookiesNamed("theme")[0].Value, len(req.CookiesNamed("_fbp")[0].Value))
		}), routecache.VaryCookies("theme"))
		visit := func(n, group int) string {
			cookies := fmt.Sprintf("Cookie: _ga=%d; theme=dark; _fbp=%s", n, strings.Repeat("x", group))
			return r.visit(visitor{"10.0.0.1", []string{cookies}}, "/page/1", fmt.Sprint("dark", group))
		}
		for n := range 12 {
			visit(n, 1+n%2)
		}
		equal(t, "new visitors of each group", visit(20, 1)+" "+visit(21, 2), "HIT HIT")
		equal(t, "another group", visit(22, 3), "MISS")
	})
}

func peerOf(req *http.Request) string {
	host, _, _ := net.SplitHostPort(req.RemoteAddr)
	return host
}

func TestStaffProveNothingAboutStrangers(t *testing.T) {
	type way struct {
		read func(*http.Request) string
		from func(visitor, string) visitor
	}
	header := func(name, prefix string) way {
		return way{
			func(req *http.Request) string { return strings.TrimPrefix(req.Header.Get(name), prefix) },
			func(v visitor, address string) visitor { return v.at("10.9.9.9").with(name + ": " + prefix + address) },
		}
	}
	for name, way := range map[string]way{
		"peer": {peerOf, visitor.at}, "X-Forwarded-For": header("X-Forwarded-For", ""), "True-Client-IP": header("True-Client-IP", ""),
		"Forwarded": header("Forwarded", "for="), "an unknown header": header("X-Caller-Address", ""),
	} {
		for _, staff := range []string{"10.1.1.", "198.51.100."} {
			for _, status := range []int{http.StatusForbidden, http.StatusOK} {
				t.Run(fmt.Sprint(name, "/", staff, "/", status), func(t *testing.T) {
					onEachTier(t, func(t *testing.T, build build) {
						r := build(nil).routed(func(w http.ResponseWriter, req *http.Request) {
							if strings.HasPrefix(way.read(req), staff) {
								fmt.Fprint(w, "staff")
							} else {
								http.Error(w, "outside", status)
							}
						})
						for n := range 60 {
							r.visit(way.from(newVisitor(n), fmt.Sprint(staff, n+1)), "/page/1", "staff")
						}
						for n, stranger := range []string{"192.0.2.7", "10.2.2.2", "2001:db8::7"} {
							r.visit(way.from(newVisitor(60+n), stranger), "/page/1", "outside")
						}
						r.visit(way.from(newVisitor(70), staff+"99"), "/page/1", "staff")
					})
				})
			}
		}
	}
}

func TestPublicAddressesSayNothingOfPrivateOnes(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil).routed(showing(func(req *http.Request) string { return fmt.Sprint(strings.HasPrefix(peerOf(req), "10.")) }))
		for n := range 30 {
			r.visit(newVisitor(n), "/page/1", "false")
		}
		r.visit(newVisitor(30).at("10.0.0.1"), "/page/2", "true")
		r.visit(newVisitor(31), "/page/2", "false")
		r.visit(newVisitor(32).at("10.0.0.2"), "/page/1", "true")
	})
}

func TestBehindAWildcardEachPathHasItsOwnEvidence(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(showing(func(req *http.Request) string {
			return fmt.Sprint(req.URL.Path == "/admin" && peerOf(req) == "203.0.113.1")
		}))
		for n := range 30 {
			r.visit(newVisitor(n), "/items/1", "false")
		}
		r.visit(newVisitor(30), "/items/2", "false")
		equal(t, "another number", r.visit(newVisitor(31), "/items/2", "false"), "HIT")
		r.visit(newVisitor(0), "/admin", "true")
		r.visit(newVisitor(1), "/admin", "false")
	})
}

func TestALaterDifferenceIsFoundAndReachesEveryNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := bytesOnly{memorystore.New()}
		page := showing(func(req *http.Request) string { return fmt.Sprint(strings.Contains(req.UserAgent(), "Chrome/9")) })
		a, b := newRig(t, store, nil).routed(page), newRig(t, store, nil).routed(page)
		for n := range 20 {
			a.visit(visitorOn(windows, 100+n), "/page/1", "false")
			b.visit(visitorOn(windows, 200+n), "/page/1", "false")
		}
		equal(t, "a new visitor", b.visit(visitorOn(windows, 300), "/page/1", "false"), "HIT")
		n := 90000
		for ; a.send(visitorOn(windows, n), "/page/1").Body.String() != "true"; n++ {
			if n == 99999 {
				t.Fatal("no new client was compared")
			}
		}
		time.Sleep(time.Second)
		for _, r := range []*rig{a, b} {
			r.visit(visitorOn(windows, 91), "/page/1", "true")
			r.visit(visitorOn(windows, 92), "/page/2", "true")
			r.visit(visitorOn(windows, 400), "/page/2", "false")
		}
	})
}

func TestChangedDataIsNotTheClientsDoing(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		var price atomic.Value
		price.Store("ten")
		r := build(nil).routed(showing(func(*http.Request) string { return price.Load().(string) }))
		r.visit(newVisitor(0), "/page/1", "ten")
		price.Store("twelve and a half")
		for n := range 100 {
			r.send(newVisitor(n+1), "/page/1")
			synctest.Wait()
		}
		fewRuns(t, "runs", int(r.runs.Load()), 25)
	})
}

func TestATokenGoesToOneVisitor(t *testing.T) {
	var n atomic.Int32
	for name, c := range map[string]struct {
		page func() string
		who  func(int) visitor
	}{
		"random text":        {func() string { return "<p>" + rand.Text() + "</p>" }, newVisitor},
		"a short code":       {func() string { return `{"id":"7` + rand.Text()[:5] + `"}` }, newVisitor},
		"an image":           {func() string { return "\x89PNG\xff" + rand.Text()[:6] }, newVisitor},
		"a numbered one":     {func() string { return fmt.Sprint(`{"challenge":`, n.Add(1), "}") }, newVisitor},
		"for the one client": {func() string { return `{"captcha":"` + rand.Text() + `"}` }, func(int) visitor { return visitor{peer: "10.0.0.1"} }},
	} {
		t.Run(name, func(t *testing.T) {
			onEachTier(t, func(t *testing.T, build build) {
				r := build(nil).routed(lingering(showing(func(*http.Request) string { return c.page() })))
				var given sync.Map
				get := func(n int) {
					if _, again := given.LoadOrStore(r.send(c.who(n), "/page/1").Body.String(), true); again {
						t.Errorf("visitor %d got a token that was given before", n)
					}
				}
				var wg sync.WaitGroup
				for n := range 50 {
					wg.Go(func() { get(n) })
				}
				wg.Wait()
				for n := range 100 { // each twice, and past the time for which the route is left alone
					time.Sleep(time.Second)
					get(n / 2)
				}
			})
		})
	}
}

func TestAPageThatOnlySpeaksOfChallengesIsShared(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(nil).routed(showing(func(*http.Request) string { return "a challenge" }))
		for range 10 {
			r.visit(newVisitor(0), "/page/1", "a challenge")
		}
		equal(t, "runs", r.runs.Load(), 2)
	})
}

func TestCredentialsBypass(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(hello)
		for _, line := range []string{"X-Routing-Token: a", "X-Cache-Secret: a", "X-Trace-Auth: a", "X-Agent-User-Id: a", "Cookie: _ga=1; sid=2"} {
			r.want("BYPASS", "/", line)
		}
		for _, query := range []string{"token=a", "x=1&access_token=a", "x=1;sig=a", "api%5Fkey=a", "routing_token=a"} {
			r.want("BYPASS", "/?"+query)
			build(hello, routecache.IgnoreQuery("*")).want("BYPASS", "/?"+query)
			build(hello, routecache.KeepQuery("*")).want("BYPASS", "/?"+query)
		}
		for _, opt := range []routecache.Option{routecache.KeepQuery("token"), routecache.IgnoreQuery("tok*"), routecache.Public()} {
			r := build(hello, opt)
			r.want("MISS", "/?token=a")
			r.want("HIT", "/?token=a")
		}
	})
}

func TestIgnoreHeaders(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(hello, routecache.IgnoreHeaders("x-debug-*", "user-agent"))
		r.want("MISS", "/", "X-Debug-Level: 1", "User-Agent: a")
		r.want("HIT", "/", "X-Debug-Mode: 2", "User-Agent: b")
		r.want("MISS", "/", "X-Debugger: 1")

		r = build(answers(http.StatusOK, "Vary: X-Region"), routecache.IgnoreHeaders("*"))
		r.visit(visitor{"10.0.0.1", []string{"X-Tenant: north", "User-Agent: a"}}, "/", "1")
		r.visit(visitor{"203.0.113.1", []string{"X-Tenant: south", "Accept: text/csv"}}, "/", "1")
		r.want("MISS", "/", "X-Region: west")
		r.want("MISS", "/", "X-Forwarded-Host: other.example")
		r.want("BYPASS", "/", "Api-Key: a")
	})
}

func TestTheOrderOfLinesCountsOnlyWithinAName(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(hello)
		r.want("MISS", "/", "X-A: 1", "X-A: 2", "X-B: 3")
		for range 20 { // a map gives them in any order
			r.want("HIT", "/", "X-B: 3", "X-A: 1", "X-A: 2")
		}
		r.want("MISS", "/", "X-A: 2", "X-A: 1", "X-B: 3")
		r.want("MISS", "/", "X-A: 1", "X-A: 3", "X-B: 2")
		r.want("BYPASS", "/", strings.Split(strings.Repeat("X-A: 1\n", 300)+"X-B: 2", "\n")...)
	})
}

func TestAHeaderThatForcesARefreshReplacesEverybodysEntry(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		r := build(answers(http.StatusOK), routecache.ForceRefresh(func(r *routecache.Request) bool { return r.Header.Get("X-Refresh") != "" }))
		r.want("MISS", "/", "X-Tenant: north")
		r.want("MISS", "/", "X-Tenant: north", "X-Refresh: 1")
		equal(t, "the body", r.want("HIT", "/", "X-Tenant: north").Body.String(), "2")
	})
}

func TestANonceInAMetaElementIsNotStored(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		for page, outcome := range map[string]string{
			`<meta http-equiv="Content-Security-Policy" content="script-src 'nonce-r4nd0mV4lu3'">`:           "MISS",
			`<META content="script-src &#39;nonce-r4nd0mV4lu3&#39;" http-equiv="content-security-policy" />`: "MISS",
			`<meta content="r4nd0mV4lu3" name="csp-nonce">`:                                                  "MISS",
			`<script Nonce = "r4nd0mV4lu3">`:                                                                 "MISS",
			`<meta name="description" content="What a nonce is">`:                                            "HIT",
		} {
			r := build(showing(func(*http.Request) string { return "<html>" + page }), routecache.Public())
			r.want("MISS", "/")
			r.want(outcome, "/")
		}
	})
}

func TestEachBuildHasItsOwnResponses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := bytesOnly{memorystore.New()}
		start := func(opts ...routecache.EngineOption) *rig { return newRig(t, store, hello, opts...) }
		old, next := start(routecache.Build("1")), start(routecache.Build("2"))
		for _, r := range []*rig{old, next, start()} {
			r.want("MISS", "/")
		}
		start(routecache.Build("1")).want("HIT", "/")
		start().want("HIT", "/")
		equal(t, "the error", old.engine.InvalidateRoute(t.Context(), "/"), nil)
		next.want("MISS", "/")
		equal(t, "the error", routecache.Set(t.Context(), old.engine, "key", 7), nil)
		value, _, _ := routecache.Get[int](t.Context(), next.engine, "key")
		equal(t, "the value", value, 7)
	})
}

func TestAnyWriteDropsWhatNothingDescribes(t *testing.T) {
	onEachTier(t, func(t *testing.T, build build) {
		for outcome, rigs := range map[string][]*rig{
			"MISS": {build(hello)},
			"HIT": {
				build(hello, routecache.TTL(time.Minute)), build(hello, routecache.Tags("posts")),
				build(answers(http.StatusOK, "Cache-Control: max-age=60")), build(answers(http.StatusOK, "Cache-Tag: posts")),
			},
		} {
			for _, r := range rigs {
				r.want("MISS", "/posts")
				r.do(http.MethodPost, "/likes")
				r.want(outcome, "/posts")
				r.want("HIT", "/posts")
			}
		}
		r := build(func(w http.ResponseWriter, req *http.Request) {
			if req.Method == http.MethodPost {
				w.WriteHeader(http.StatusBadRequest)
			}
		})
		r.want("MISS", "/posts")
		r.do(http.MethodPost, "/likes")
		r.want("HIT", "/posts")
	})
}

type slowGets struct {
	routecache.Store
	delay *atomic.Int64
}

func (s slowGets) Get(ctx context.Context, keys []string) ([][]byte, error) {
	if delay := s.delay.Load(); delay > 0 {
		time.Sleep(time.Duration(delay))
	}
	return s.Store.Get(ctx, keys)
}

func TestADifferenceReachesAnIdleNodeBeforeItsNextBurst(t *testing.T) {
	for _, name := range []string{"alone", "burst", "burst L1"} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				store := slowGets{memorystore.New(), new(atomic.Int64)}
				page := showing(func(req *http.Request) string { return fmt.Sprint(strings.Contains(req.UserAgent(), "Chrome/9")) })
				var opts []routecache.EngineOption
				if name == "burst L1" {
					opts = append(opts, routecache.L1(memorystore.New()))
				}
				a, b := newRig(t, store, nil).routed(page), newRig(t, store, nil, opts...).routed(page)
				for n := range 20 {
					a.visit(visitorOn(windows, 100+n), "/page/1", "false")
					b.visit(visitorOn(windows, 200+n), "/page/1", "false")
				}
				for n := 90000; a.send(visitorOn(windows, n), "/page/1").Body.String() != "true"; n++ {
					if n == 99999 {
						t.Fatal("no new client was compared")
					}
				}
				time.Sleep(30 * time.Second)
				store.delay.Store(int64(2 * time.Millisecond))
				n := 8
				if name == "alone" {
					n = 1
				}
				b.burst(n, func(i int) visitor { return visitorOn(windows, 90+i) }, "/page/1", "true")
			})
		})
	}
}

func TestRequestsDoNotTakeTurnsToHearFromASlowStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := slowGets{memorystore.New(), new(atomic.Int64)}
		r := newRig(t, store, nil, routecache.TTL(time.Hour), routecache.StoreTimeout(2*time.Second)).routed(hello) // Datastore's default
		for n := range 40 {
			r.visit(visitorOn(windows, 100+n), "/page/1", "hello")
		}
		time.Sleep(5 * time.Second)
		store.delay.Store(int64(850 * time.Millisecond))
		took := make(chan time.Duration, 30)
		for i := range cap(took) {
			go func() {
				start := time.Now()
				r.send(visitorOn(windows, 300+i), "/page/1")
				took <- time.Since(start)
			}()
			time.Sleep(300 * time.Millisecond)
		}
		var slowest time.Duration
		for range cap(took) {
			slowest = max(slowest, <-took)
		}
		if slowest > 8*time.Second {
			t.Errorf("the slowest request took %v, where a read takes 850 ms", slowest)
		}
		store.delay.Store(0)
		time.Sleep(time.Minute)
	})
}
