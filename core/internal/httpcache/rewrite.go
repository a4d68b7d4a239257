package httpcache

import (
	"net/http"
	"slices"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/httpspec"
)

// rewrite is how the request that the handler sees differs from the client's, so that its
// response is of use to others. It does not change during a run.
type rewrite struct {
	edits []HeaderEdit

	partial       bool // it is for the head or a range, and goes through as it is
	headAsGET     bool
	hidesEncoding bool // Accept-Encoding is withheld, since the cache compresses
	hidesETag     bool // the client's validators are withheld
	revalidates   bool // the stale entry's validators are sent
}

func newRewrite(l *lookup, f *cache.Fill, method string) (rw rewrite) {
	rw.partial = l.facts.ranged || method == http.MethodHead
	stale, _ := f.Stale()
	if rw.partial || l.opts.Shadow || !f.Leads() && l.facts.conditional && !cache.OnlyToValidate(stale) {
		return rw // a key that was lately uncacheable is best left to its handler
	}
	hide := func(name string) {
		if l.header.has(name) {
			rw.edits = append(rw.edits, HeaderEdit{Name: name})
		}
	}
	if rw.hidesEncoding = l.opts.Gzip && (f.Leads() || cache.OnlyToValidate(stale)); rw.hidesEncoding {
		hide(acceptEncoding)
	}
	if method == http.MethodPost {
		return rw
	}
	rw.hidesETag = l.facts.conditional
	for _, name := range [...]string{"If-None-Match", "If-Modified-Since", "Range", "If-Range"} {
		hide(name)
	}
	if stale == nil || stale.Status != http.StatusOK || l.Demand.Force {
		return rw
	}
	send := func(name, value string) {
		if value != "" {
			rw.edits, rw.revalidates = append(rw.edits, HeaderEdit{Name: name, Values: []string{value}}), true
		}
	}
	if !stale.MadeETag {
		send("If-None-Match", stale.ETag[0])
	}
	// An origin that went by the date would confirm a response that was never fresh, and so
	// may have been another client's, whatever its ETag.
	if !rw.revalidates || !cache.OnlyToValidate(stale) {
		send("If-Modified-Since", field(stale.Header, "Last-Modified"))
	}
	return rw
}

// restoreHeader gives an inner middleware's request the fields that the client sent, and
// returns the edits that do so for its handler. rec may be nil.
func (rec *recording) restoreHeader(r *Request) (edits []HeaderEdit) {
	if rec == nil || rec.inBackground() {
		return nil
	}
	for _, edit := range rec.rewrite.edits {
		r.Header = slices.DeleteFunc(r.Header, func(f Field) bool { return httpspec.SameName(f.Name, edit.Name) })
		var values []string
		for line := range rec.lookup.header.lines(edit.Name) {
			r.Header, values = append(r.Header, Field{edit.Name, line}), append(values, line)
		}
		edits = append(edits, HeaderEdit{Name: edit.Name, Values: slices.Clip(values)})
		r.facts.conditional = rec.lookup.facts.conditional
	}
	return edits
}
