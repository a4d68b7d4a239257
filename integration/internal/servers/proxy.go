package servers

import (
	"bytes"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Proxy stands between clients and one server, to count their traffic and to
// break it in ways that the server cannot be asked to.
type Proxy struct {
	// Addr is where clients connect.
	Addr string

	roundTrips    atomic.Int64
	commands      atomic.Int64
	bytes         atomic.Int64
	delay         atomic.Int64
	connections   sync.Map
	subscriptions atomic.Int64
	hang          atomic.Bool
	loseMessages  atomic.Bool
	loseReply     atomic.Bool
	down          atomic.Bool
}

// NewProxy forwards to the server until the test ends.
func NewProxy(t testing.TB, server *Server) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{Addr: listener.Addr().String()}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.serve(client, server.Addr)
		}
	}()
	return p
}

// RoundTrips counts the times that a client has begun a request, or a pipeline
// of them, outside a subscription.
func (p *Proxy) RoundTrips() int64 { return p.roundTrips.Load() }

// Traffic returns the commands that clients have sent outside a subscription, and the
// bytes that have passed in either direction, messages included.
func (p *Proxy) Traffic() (commands, bytes int64) { return p.commands.Load(), p.bytes.Load() }

// Delay holds back whatever a client sends for d, as distance would.
func (p *Proxy) Delay(d time.Duration) { p.delay.Store(int64(d)) }

// CloseConnections hangs up on every client, as an idle timeout would.
func (p *Proxy) CloseConnections() {
	for client := range p.connections.Range {
		_ = client.(net.Conn).Close()
	}
}

// Subscriptions counts the connections that have subscribed.
func (p *Proxy) Subscriptions() int64 { return p.subscriptions.Load() }

// HangSubscriptions keeps subscribed connections open but silent.
func (p *Proxy) HangSubscriptions(on bool) { p.hang.Store(on) }

// LoseMessages drops published messages while pings are still answered.
func (p *Proxy) LoseMessages(on bool) { p.loseMessages.Store(on) }

// LoseNextReply closes a connection after the server has done what it asked.
func (p *Proxy) LoseNextReply() { p.loseReply.Store(true) }

// Partition closes each connection as soon as the client sends on it.
func (p *Proxy) Partition(on bool) { p.down.Store(on) }

func (p *Proxy) serve(client net.Conn, addr string) {
	server, err := net.Dial("tcp", addr)
	if err != nil {
		_ = client.Close()
		return
	}
	p.connections.Store(client, nil)
	defer p.connections.Delete(client)
	var subscribed, asking atomic.Bool
	var sent commandCounter
	var wg sync.WaitGroup
	wg.Go(func() {
		relay(server, client, func(chunk []byte) verdict {
			if p.down.Load() {
				return disconnect
			}
			if bytes.Contains(chunk, []byte("\r\nsubscribe\r\n")) && !subscribed.Swap(true) {
				p.subscriptions.Add(1)
			}
			if !subscribed.Load() && !asking.Swap(true) {
				p.roundTrips.Add(1)
			}
			if p.bytes.Add(int64(len(chunk))); !subscribed.Load() {
				p.commands.Add(sent.count(chunk))
			}
			time.Sleep(time.Duration(p.delay.Load()))
			return forward
		})
	})
	relay(client, server, func(chunk []byte) verdict {
		asking.Store(false)
		p.bytes.Add(int64(len(chunk)))
		switch {
		case !subscribed.Load():
			if p.loseReply.Swap(false) {
				return disconnect
			}
		case p.hang.Load(), p.loseMessages.Load() && bytes.Contains(chunk, []byte("\r\nmessage\r\n")):
			return discard
		}
		return forward
	})
	wg.Wait()
}

// commandCounter follows what a client of Redis or Memcached sends.
type commandCounter struct {
	line []byte // so far
	skip int    // the bytes of a value that are yet to come
}

// count returns how many commands begin in the next chunk.
func (c *commandCounter) count(chunk []byte) (commands int64) {
	for len(chunk) > 0 {
		skipped := min(c.skip, len(chunk))
		line, rest, whole := bytes.Cut(chunk[skipped:], []byte("\n"))
		if c.skip, c.line, chunk = c.skip-skipped, append(c.line, line...), rest; !whole {
			break
		}
		size := ""
		switch words := strings.Fields(string(c.line)); {
		case words[0][0] == '$':
			size = words[0][1:]
		case words[0] == "set", words[0] == "add", words[0] == "cas":
			size = words[4]
			commands++
		default:
			commands++
		}
		if n, err := strconv.Atoi(size); err == nil {
			c.skip = n + len("\r\n")
		}
		c.line = c.line[:0]
	}
	return commands
}

type verdict int

const (
	forward verdict = iota
	discard
	disconnect
)

func relay(to, from net.Conn, judge func(chunk []byte) verdict) {
	defer to.Close()
	defer from.Close()
	buf := make([]byte, 64<<10)
	for {
		n, err := from.Read(buf)
		if err != nil {
			return
		}
		switch judge(buf[:n]) {
		case disconnect:
			return
		case forward:
			if _, err := to.Write(buf[:n]); err != nil {
				return
			}
		}
	}
}
