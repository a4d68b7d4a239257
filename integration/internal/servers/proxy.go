package servers

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Proxy stands between clients and one server, to count their traffic and to
// break it in ways that the server cannot be asked to.
type Proxy struct {
	// Addr is where clients connect.
	Addr string

	roundTrips    atomic.Int64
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
	var subscribed, asking atomic.Bool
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
			return forward
		})
	})
	relay(client, server, func(chunk []byte) verdict {
		asking.Store(false)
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
