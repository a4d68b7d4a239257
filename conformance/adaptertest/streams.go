package adaptertest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"runtime"
	"slices"
	"testing"
)

// These run over HTTP/1.1 and over HTTP/2.
var protocolChecks = []struct {
	name string
	run  func(s *subject, serve func(responder) *site)
}{
	{"Replay", func(_ *subject, serve func(responder) *site) {
		a := serve(file(`"v1"`))
		a.stores(page).from(hit, 1)
		a.head(page).is(hit).has("Content-Length", "5")
		a.get(page, `If-None-Match: "v1"`).code(http.StatusNotModified)
	}},
	{"Events", func(s *subject, serve func(responder) *site) {
		liveStreams(s, serve, "Content-Type: text/event-stream")
	}},
	{"EventsAskedFor", func(s *subject, serve func(responder) *site) {
		liveStreams(s, serve, "Content-Type: text/event-stream", "Accept: text/event-stream")
	}},
	{"Unlabelled", func(s *subject, serve func(responder) *site) { liveStreams(s, serve, "Content-Type: text/plain") }},
	{"Finite", finiteStream},
	{"Trailers", trailers},
	{"EarlyHints", earlyHints},
}

func streamChecks() []check {
	checks := []check{
		{"Streams/Upgrades", upgrades},
		{"Streams/CutShort", cutShort},
		{downloadCheck, func(s *subject) { download(s, 1<<30, false) }},
		{"Streams/DownloadOfKnownLength", func(s *subject) { download(s, 16<<20, true) }},
	}
	for _, c := range protocolChecks {
		checks = append(checks, check{"Streams/" + c.name, func(s *subject) {
			c.run(s, func(respond responder) *site { return s.cached(respond) })
		}}, check{"HTTP2/" + c.name, func(s *subject) {
			s.needs(HTTP2)
			c.run(s, func(respond responder) *site {
				a := s.site()
				client := a.secure("h2")
				a.single(respond, cache()).connect(client)
				r := a.get("/nowhere")
				r.require(r.proto == 2, "HTTP/2")
				return a
			})
		}})
	}
	return checks
}

// liveStreams checks that several streams on one URL are open at once, and unbuffered.
func liveStreams(s *subject, serve func(responder) *site, contentType string, header ...string) {
	next, end := s.gate(), s.gate()
	event := func(run, n int) string { return fmt.Sprintf("data: %d.%d\n\n", run, n) }
	a := serve(func(c Context, run int) error {
		addHeader(c, contentType)
		return c.Stream(-1, func(w io.Writer, flush func() error) error {
			first := flushed(w, flush, event(run, 1))
			next.wait()
			defer end.wait()
			return errors.Join(first, flushed(w, flush, event(run, 2)))
		})
	})
	var streams []stream
	for i := range 3 {
		streams = append(streams, a.open("GET", page, header...))
		streams[i].yields(event(i+1, 1))
	}
	next.open()
	for i, st := range streams {
		st.yields(event(i+1, 2))
	}
	end.open()
	if rest, err := io.ReadAll(streams[0]); len(rest) > 0 || err != nil {
		s.Errorf("the stream ended with %q, %v", rest, err)
	}
}

func finiteStream(s *subject, serve func(responder) *site) {
	body := noise(100_000)
	for _, size := range []int64{-1, int64(len(body))} {
		a := serve(func(c Context, _ int) error { return inPieces(c, size, body) })
		a.get(page).says(body).is(miss)
		if s.has(StoredStreams) {
			a.settles(page).says(body)
		} else {
			a.get(page).says(body)
		}
	}
}

var errNotImplemented = errors.New("adaptertest: the Context lacks a method for a feature that the Adapter does not list in Lacks")

// extra calls use if c has the optional interface T.
func extra[T any](s *subject, c Context, use func(T) error) error {
	if t, ok := c.(T); ok {
		return use(t)
	}
	s.Error(errNotImplemented)
	return c.Fail(http.StatusNotImplemented)
}

func trailers(s *subject, serve func(responder) *site) {
	s.needs(Trailers)
	a := serve(func(c Context, run int) error {
		return extra(s, c, func(t TrailerSetter) error {
			c.SetHeader("Trailer", "X-Checksum")
			defer t.SetTrailer("X-Checksum", runText(run))
			return c.Stream(-1, func(w io.Writer, _ func() error) error { return write(w, runText(run)) })
		})
	})
	for run := 1; run <= 2; run++ {
		r := a.get(page).from(miss, run)
		r.require(r.trailer.Get("X-Checksum") == runText(run), "its own trailer, not %v", r.trailer)
	}
}

func earlyHints(s *subject, serve func(responder) *site) {
	s.needs(EarlyHints)
	const link = "</a.css>; rel=preload"
	g := s.gate()
	a := serve(func(c Context, run int) error {
		return extra(s, c, func(h Hinter) error {
			addHeader(c, "Link: "+link, "Cache-Tag: secret")
			h.EarlyHints()
			return held(g, say)(c, run)
		})
	})
	hints := make(chan reply, 1)
	traced := httptrace.WithClientTrace(s.ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
		hints <- reply{s: s, what: "the hint", status: status, header: http.Header(h).Clone()}
		g.open()
		return nil
	}})
	a.try(a.request(traced, "GET", page, "")).sound().from(miss, 1)
	receive(s, "the hint has come", hints).sound().code(http.StatusEarlyHints).has("Link", link)
	a.get(page).from(hit, 1).has("Link", link)
	a.drops(page, page, a.byTags("secret"))
}

func upgrades(s *subject) {
	s.needs(Upgrades)
	a := s.cached(func(c Context, run int) error {
		if requestField(c, "Upgrade") == "" {
			return say(c, run)
		}
		return extra(s, c, func(u Upgrader) error {
			return u.Upgrade("websocket", func(conn io.ReadWriter) { _, _ = io.Copy(conn, conn) })
		})
	})
	a.stores(page)
	var conns []wire
	for range 3 {
		conn := a.dial().ask("GET", page, "Connection: Upgrade", "Upgrade: websocket")
		conn.answer("GET").code(http.StatusSwitchingProtocols)
		conns = append(conns, conn)
	}
	for i, conn := range slices.Backward(conns) {
		message := fmt.Sprintln("message", i)
		s.must(write(conn, message))
		if echo, err := conn.in.ReadString('\n'); echo != message {
			s.Fatalf("the echo is %q, %v, want %q", echo, err, message)
		}
	}
	a.get(page).from(hit, 1)
}

func cutShort(s *subject) {
	a := s.cached(firstRun(func(c Context, _ int) error { return inPieces(c, 100, "half") }, say))
	r := <-a.begin(page).done
	r.require(r.err != nil, "a broken response")
	a.stores(page).from(hit, 2)
}

// downloadCheck runs alone, since it weighs the whole process's heap and keeps a core busy.
const downloadCheck = "Streams/Download"

// download checks that a large body arrives whole, without piling up on its way. The store
// plays no part, so only the default one is worth the time that the full size takes.
func download(s *subject, size int64, announced bool) {
	const ceiling = 192 << 20 // for the whole process
	if s.cfg.store != nil || testing.Short() {
		size = min(size, 16<<20)
	}
	block := []byte(noise(256 << 10))
	a := s.cached(func(c Context, _ int) error {
		length := int64(-1)
		if announced {
			length = size
		}
		return c.Stream(length, func(w io.Writer, _ func() error) (err error) {
			for sent := int64(0); sent < size && err == nil; sent += int64(len(block)) {
				_, err = w.Write(block)
			}
			return err
		})
	})
	a.client.Timeout = 4 * patience
	base, body, got := liveHeap(), a.open("GET", page), make([]byte, len(block))
	for n := int64(0); n < size; n += int64(len(block)) {
		if _, err := io.ReadFull(body, got); err != nil || !bytes.Equal(got, block) {
			s.Fatalf("the body goes wrong after %d bytes: %v", n, err)
		}
		// What is held back shows at the start, and what is copied at the end.
		if size > ceiling && (n == 0 || n == size-size/8) {
			if grown := liveHeap() - base; grown > ceiling {
				s.Fatalf("the heap has grown by %d MiB after %d MiB of the body", grown>>20, n>>20)
			}
		}
	}
	if n, err := body.Read(got); n > 0 || !errors.Is(err, io.EOF) {
		s.Fatalf("the body goes on: %d bytes, %v", n, err)
	}
	a.open("GET", page).is(miss)
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
