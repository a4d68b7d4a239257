package main

import (
	"bufio"
	"bytes"
	"net"
	"net/http"
	"net/url"

	"github.com/klauspost/compress/gzhttp"
	"github.com/valyala/fasthttp"
)

const host = "shop.example"

func requestHeader() http.Header {
	return http.Header{"User-Agent": {"bench"}, "Accept": {"*/*"}, "Accept-Encoding": {"gzip"}}
}

// browserHeader is a dozen lines, as Chrome sends with a script's request.
func browserHeader() http.Header {
	return http.Header{
		"Accept":             {"application/json, text/plain, */*"},
		"Accept-Encoding":    {"gzip, deflate, br, zstd"},
		"Accept-Language":    {"en-US,en;q=0.9"},
		"Connection":         {"keep-alive"},
		"Referer":            {"https://shop.example/products"},
		"Sec-Ch-Ua":          {`"Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140"`},
		"Sec-Ch-Ua-Mobile":   {"?0"},
		"Sec-Ch-Ua-Platform": {`"Windows"`},
		"Sec-Fetch-Dest":     {"empty"},
		"Sec-Fetch-Mode":     {"cors"},
		"Sec-Fetch-Site":     {"same-origin"},
		"User-Agent":         {"Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"},
	}
}

func with(h http.Header, name, value string) http.Header {
	h.Set(name, value)
	return h
}

// app is a router with its route, on net/http or on fasthttp.
type app interface {
	// client calls the router in process, from one goroutine.
	client(http.Header) client
	serve(net.Listener) (stop func() error)
	// gzipped compresses each response, outside any cache.
	gzipped() app
}

type client func(path string) (status, size int)

type httpApp struct{ http.Handler }

func (a httpApp) client(header http.Header) client { return a.clientOn(&writer{}, header) }

func (a httpApp) clientOn(w *writer, header http.Header) client {
	w.header = http.Header{}
	fresh := http.Request{
		Method: http.MethodGet, URL: &url.URL{}, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: header, Body: http.NoBody, Host: host, RemoteAddr: "127.0.0.1:1",
	}
	r := new(http.Request)
	return func(path string) (int, int) {
		*r = fresh // a ServeMux leaves its match in the request
		r.URL.Path, r.RequestURI = path, path
		clear(w.header)
		w.status, w.size = http.StatusOK, 0
		a.ServeHTTP(w, r)
		return w.status, w.size
	}
}

func (a httpApp) serve(l net.Listener) func() error {
	server := &http.Server{Handler: a.Handler}
	go func() { _ = server.Serve(l) }() // wrk reports a server that has gone
	return server.Close
}

func (a httpApp) gzipped() app {
	return httpApp{gzhttp.GzipHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.ServeHTTP(&unlabelled{ResponseWriter: w}, r)
	}))}
}

// unlabelled drops the Content-Encoding that peers store from outer middleware. They would send it
// with the plain body, which is quick and which no client can read.
type unlabelled struct {
	http.ResponseWriter
	begun bool
}

func (w *unlabelled) Write(p []byte) (int, error) {
	if !w.begun {
		w.begun = true
		w.Header().Del("Content-Encoding")
	}
	return w.ResponseWriter.Write(p)
}

type writer struct {
	header       http.Header
	status, size int
	last         []byte
	_            [72]byte // keeps two goroutines' writers off one cache line
}

func (w *writer) Header() http.Header    { return w.header }
func (w *writer) WriteHeader(status int) { w.status = status }

func (w *writer) Write(p []byte) (int, error) {
	w.size, w.last = w.size+len(p), p
	return len(p), nil
}

type fastApp struct {
	handler fasthttp.RequestHandler
	server  *fasthttp.Server
}

func (a fastApp) client(header http.Header) client {
	// Parsing leaves the header as a server would have it.
	wire := bytes.NewBufferString("GET / HTTP/1.1\r\nHost: " + host + "\r\n")
	_ = header.Write(wire)
	wire.WriteString("\r\n")
	c := new(fasthttp.RequestCtx)
	c.Init(new(fasthttp.Request), nil, nil)
	c.Init2(c.Conn(), nil, false) // keeps its body buffers, as on a server
	if err := c.Request.Read(bufio.NewReader(wire)); err != nil {
		panic(err) // the header is a constant
	}
	return func(path string) (int, int) {
		c.Request.SetRequestURI(path)
		c.Response.Reset()
		c.ResetUserValues()
		a.handler(c)
		return c.Response.StatusCode(), len(c.Response.Body())
	}
}

func (a fastApp) serve(l net.Listener) func() error {
	go func() { _ = a.server.Serve(l) }()
	return a.server.Shutdown
}

func (a fastApp) gzipped() app {
	a.server.Handler = fasthttp.CompressHandler(a.server.Handler)
	return fastApp{a.server.Handler, a.server}
}
