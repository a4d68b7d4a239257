package httpcache

import (
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/wire"
)

// Many handlers choose a type by Accept and do not say so in Vary. Clients with different
// Accept headers share a URL's entry as long as its type suits them. Any other request
// looks under a second key, which has its Accept in it.

// maxAcceptNote bounds the Accept that an entry remembers.
const maxAcceptNote = 1024

// noteAccept takes in one line of the request's Accept.
func (f *facts) noteAccept(line string) {
	if f.byAccept = f.byAccept || f.accept != ""; line != "*/*" {
		f.accept, f.byAccept = line, f.byAccept || httpspec.AsksForDialect(line)
	}
}

// typeSuits reports whether en may answer a request with these facts.
func (f *facts) typeSuits(en *cache.Entry) bool {
	if f.byAccept {
		return true
	}
	negotiates := en.Origin.Negotiates.Load()
	if f.accept == "" && !negotiates {
		return true
	}
	return suitsAccept(f.accept, mediaTypeOf(en.Header), negotiates) || en.Note == acceptNote(f.accept) || slices.Contains(en.Vary, "Accept")
}

// suitsAccept reports whether a type will do for a request. Where the handler is known to
// have several, only the client's first choice will.
func suitsAccept(accept, mediaType string, negotiates bool) bool {
	return mediaType == "" || httpspec.Prefers(accept, mediaType) || !negotiates && httpspec.Admits(accept, mediaType)
}

// acceptNote is the note of an entry whose handler gave its type to this Accept all the same.
func acceptNote(accept string) string {
	if accept == "" {
		return "*/*"
	}
	return accept
}

// useSecondKey sends the request to its second key, since en does not suit it.
func (f *facts) useSecondKey(en *cache.Entry) {
	if f.byAccept = true; en.Status == http.StatusOK {
		f.unsuitedType = mediaTypeOf(en.Header)
	}
}

// learnType notes what the response's type shows about the handler.
func (p *plan) learnType(l *lookup) {
	f, mediaType := &l.facts, mediaTypeOf(p.Header)
	if f.unsuitedType != "" && p.Status == http.StatusOK && !httpspec.SameName(f.unsuitedType, mediaType) {
		l.Origin.Negotiates.Store(true)
	}
	if !f.byAccept && len(f.accept) <= maxAcceptNote && !suitsAccept(f.accept, mediaType, l.Origin.Negotiates.Load()) {
		p.Note = strings.Clone(acceptNote(f.accept))
	}
}

func mediaTypeOf(header []wire.Field) string {
	for _, f := range header {
		if len(f.Values) > 0 && httpspec.SameName(f.Name, "Content-Type") {
			return httpspec.MediaType(f.Values[0])
		}
	}
	return ""
}
