package routecache

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/routecache/routecache/core/internal/httpspec"
)

var gzipCoding = []string{"gzip"}

// reply answers a request from an entry at time t: whole, as its head, as a range or
// as not modified.
func (m *Middleware) reply(r *Request, rt *route, en *Entry, t int64, rep report) {
	res := &r.scratch.response
	res.Status, res.Body, res.Err = en.head.status, en.body, nil
	header, etag := en.appendHeader(res.Header[:0]), &en.etag
	ranged := r.facts.ranged && !r.facts.outerEncodes && res.Status == http.StatusOK

	if len(en.more.gzip) > 0 && !ranged && !r.facts.outerEncodes && accepts(r.Header, "gzip") {
		res.Body, etag = en.more.gzip, &en.more.gzipETag
		header = append(header, HeaderEdit{Name: "Content-Encoding", Values: gzipCoding}, contentLength(len(res.Body)))
	}
	if etag[0] != "" {
		header = append(header, HeaderEdit{Name: "Etag", Values: etag[:]})
	}
	switch {
	case r.facts.conditional && res.Status < http.StatusMultipleChoices && notModified(r.Header, en.validators(etag[0])):
		res.Status, res.Body = http.StatusNotModified, nil
		header = slices.DeleteFunc(header, func(e HeaderEdit) bool { return describesBody(e.Name) })
	case ranged && rangeApplies(r.Header, en):
		header = cutRange(res, header, r.Header.Get("Range"))
	case r.Method == http.MethodHead:
		if len(res.Body) > 0 && !r.facts.outerEncodes {
			header = append(header, contentLength(len(res.Body)))
		}
		res.Body = nil
	}
	if rep.outcome == OutcomeHit || rep.outcome == OutcomeStale || en.more.age > 0 {
		header = append(header, HeaderEdit{Name: "Age", Values: number(int64(en.age(t) / time.Second))})
	}
	res.Header = rep.appendHeaders(append(header, rep.own...), m.cfg, en, t)
	m.engine.count(r, rt, &rep, en)
	send(r, res)
}

func send(r *Request, res *Response) {
	if r.facts.outerTags {
		res.Header = append(res.Header, hideTags)
	}
	r.exchange.Send(res)
}

// replyStatus answers a request for which there is no entry.
func (m *Middleware) replyStatus(r *Request, rt *route, status int, rep report) {
	res := &r.scratch.response
	res.Status, res.Body, res.Err = status, nil, nil
	res.Header = rep.appendHeaders(res.Header[:0], m.cfg, nil, 0)
	m.engine.count(r, rt, &rep, nil)
	send(r, res)
}

// replyError answers a waiter with the error that the leader's handler returned, and the
// header that it had set, which en holds. The framework renders the body.
func (m *Middleware) replyError(r *Request, rt *route, en *Entry, err error, rep report) {
	res := &r.scratch.response
	res.Status, res.Body, res.Err = en.head.status, nil, err
	header := slices.DeleteFunc(en.appendHeader(res.Header[:0]), func(e HeaderEdit) bool { return describesBody(e.Name) })
	res.Header = rep.appendHeaders(header, m.cfg, nil, 0)
	m.engine.count(r, rt, &rep, nil)
	send(r, res)
}

func contentLength(n int) HeaderEdit {
	return HeaderEdit{Name: "Content-Length", Values: number(int64(n))}
}

// validators are what a request's conditions are held against.
type validators struct {
	etag, modified string
	stored         int64 // stands in for modified; zero if nothing does
}

func (en *Entry) validators(etag string) validators {
	v := validators{etag, en.field("Last-Modified"), en.stored}
	if v.modified == "" {
		v.modified = en.field("Date")
	}
	return v
}

// notModified evaluates If-None-Match or, failing that, If-Modified-Since (RFC 9111,
// section 4.3.2).
func notModified(header Fields, v validators) bool {
	asked := false
	for i := range header {
		if httpspec.SameName(header[i].Name, "If-None-Match") {
			if asked = true; httpspec.NoneMatch(header[i].Value, v.etag) {
				return true
			}
		}
	}
	field := header.Get("If-Modified-Since")
	if asked || field == "" {
		return false
	}
	wall := time.Now()
	since, ok := httpspec.ParseDate(field, wall)
	if v.modified == "" {
		return ok && v.stored != 0 && !wallTime(v.stored).After(since)
	}
	modified, valid := httpspec.ParseDate(v.modified, wall)
	return ok && valid && !modified.After(since)
}

// paged reports whether the handler shows that it knows ranges in another unit than bytes.
func (en *Entry) paged() bool {
	units := en.field("Accept-Ranges")
	return en.field("Content-Range") != "" || units != "" && units != "none" && !httpspec.InBytes(units)
}

// rangeApplies evaluates If-Range, which needs an exact and strong match.
func rangeApplies(header Fields, en *Entry) bool {
	if strings.EqualFold(en.field("Accept-Ranges"), "none") {
		return false
	}
	condition := httpspec.Trim(header.Get("If-Range"))
	return condition == "" || condition == en.field("Last-Modified") ||
		condition == en.etag[0] && !strings.HasPrefix(condition, "W/")
}

func cutRange(res *Response, header []HeaderEdit, field string) []HeaderEdit {
	size := len(res.Body)
	kind, from, to := httpspec.ParseRange(field, size)
	var contentRange string
	switch kind {
	case httpspec.Whole:
		return header
	case httpspec.Part:
		res.Status, res.Body = http.StatusPartialContent, res.Body[from:to]
		contentRange = fmt.Sprintf("bytes %d-%d/%d", from, to-1, size)
	case httpspec.Unsatisfiable:
		// The fields that describe the resource would mislead a cache downstream.
		res.Status, res.Body, header = http.StatusRequestedRangeNotSatisfiable, nil, slices.DeleteFunc(header, func(e HeaderEdit) bool {
			return describesBody(e.Name) || httpspec.SameName(e.Name, "Cache-Control") || httpspec.SameName(e.Name, "Expires")
		})
		contentRange = "bytes */" + strconv.Itoa(size)
	}
	return append(header, HeaderEdit{Name: "Content-Range", Values: []string{contentRange}}, contentLength(len(res.Body)))
}
