// Package reqheader tells from a request header's name what it means for the cache key.
// A hit asks about each of its headers, so the usual names cost one switch.
package reqheader

import (
	"iter"
	"math/bits"

	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/secret"
)

// Set is some of the headers that are part of the key without any option.
type Set uint64

// keyed lists those headers. Keys hold them in this order, so add to its end only.
var keyed = [...]struct {
	name string
	form bool // the client asks for a form of the resource; otherwise a proxy gives its address
}{
	{"X-Forwarded-Proto", false}, {"X-Forwarded-Host", false}, {"Forwarded", false},
	{"X-Forwarded-Protocol", false}, {"X-Forwarded-Scheme", false}, {"X-Forwarded-Ssl", false}, {"X-Url-Scheme", false},
	{"X-Scheme", false}, {"Front-End-Https", false}, {"Cf-Visitor", false}, {"Cloudfront-Forwarded-Proto", false},
	{"X-Forwarded-Port", false}, {"X-Forwarded-Prefix", false}, {"X-Forwarded-Path", false}, {"X-Forwarded-Uri", false},
	{"X-Script-Name", false}, {"X-Host", false}, {"X-Original-Host", false}, {"X-Original-Url", false}, {"X-Rewrite-Url", false},

	{"X-Requested-With", true},
	{"Hx-Request", true}, {"Hx-Request-Type", true}, {"Hx-Boosted", true}, {"Hx-History-Restore-Request", true}, {"Hx-Target", true},
	{"Hx-Source", true}, {"Hx-Trigger", true}, {"Hx-Trigger-Name", true}, {"Hx-Prompt", true},
	{"Turbo-Frame", true},
	{"X-Inertia", true}, {"X-Inertia-Version", true}, {"X-Inertia-Partial-Component", true}, {"X-Inertia-Partial-Data", true},
	{"X-Inertia-Partial-Except", true}, {"X-Inertia-Reset", true}, {"X-Inertia-Except-Once-Props", true},
	{"X-Up-Version", true}, {"X-Up-Target", true}, {"X-Up-Fail-Target", true}, {"X-Up-Mode", true}, {"X-Up-Context", true},
	{"X-Up-Validate", true},
	{"X-Pjax", true}, {"X-Pjax-Container", true},
	{"Rsc", true}, {"Next-Router-State-Tree", true}, {"Next-Router-Prefetch", true}, {"Next-Router-Segment-Prefetch", true},
	{"Next-Url", true}, {"X-Nextjs-Data", true},
	{"Datastar-Request", true}, {"X-Alpine-Request", true}, {"X-Alpine-Target", true}, {"Fx-Request", true}, {"X-Ic-Request", true},
	{"X-Livewire", true},
	{"Accept-Version", true}, {"Api-Version", true}, {"X-Api-Version", true}, {"Prefer", true}, {"X-Http-Method-Override", true},
}

var _ Set = 1 << (len(keyed) - 1) // each has a bit

// Members of a Set that a key holds in a way of their own.
const (
	ProtoAndHost Set = 1<<0 | 1<<1 // X-Forwarded-Proto and X-Forwarded-Host
	Forwarded    Set = 1 << 2
)

// SaysHTTPS reports whether s is one of the headers that only give the scheme, with a value
// that says https. That adds nothing to the key of a request whose X-Forwarded-Proto says so too.
func (s Set) SaysHTTPS(value string) bool {
	const protocol, ssl, urlScheme Set = 1 << 3, 1 << 5, 1 << 6
	return s == ssl && value == "on" || (s == protocol || s == urlScheme) && value == "https"
}

type slot struct {
	name string
	bit  Set
}

// table is a hash table with linear probing.
var table = func() (t [512]slot) {
	for bit, h := range keyed {
		i := hash(h.name)
		for t[i].name != "" {
			i = (i + 1) % uint(len(t))
		}
		t[i] = slot{h.name, 1 << bit}
	}
	return t
}()

func hash(name string) uint {
	return (uint(len(name))*67 + uint(name[0]|0x20)*13 + uint(name[len(name)-1]|0x20)*5) % 512
}

// Role is what a name alone tells of a header.
type Role uint8

// The roles.
const (
	Unknown Role = iota // ask [Classify]
	Inert               // it means nothing to a request's admission
	Directs             // its value may say how to answer, but it is neither in the key nor a credential
)

// RoleOf is a short cut past [Classify]. It knows only frequent names, in their canonical spelling.
// Listing one only saves time.
func RoleOf(name string) Role {
	switch name {
	case "Accept", "Connection", "If-Modified-Since", "If-None-Match", "Origin", "Range":
		return Directs
	case "Accept-Encoding", "Accept-Language", "Cache-Control", "Content-Length", "Content-Type", "Dnt", "Host", "Pragma", "Priority",
		"Referer", "Te", "Upgrade-Insecure-Requests", "User-Agent", "Via",
		"Sec-Ch-Ua", "Sec-Ch-Ua-Mobile", "Sec-Ch-Ua-Platform", "Sec-Fetch-Dest", "Sec-Fetch-Mode", "Sec-Fetch-Site", "Sec-Fetch-User",
		"X-Forwarded-For", "X-Real-Ip", "X-Request-Id", "X-Amzn-Trace-Id", "X-Cloud-Trace-Context", "Traceparent", "Tracestate",
		"Baggage", "Cdn-Loop", "Cf-Connecting-Ip", "Cf-Ipcountry", "Cf-Ray":
		return Inert
	}
	return Unknown
}

// Classify returns the set with just this header if it belongs in the key, and otherwise
// whether it looks like a credential.
func Classify(name string) (member Set, credential bool) {
	if name == "" || name == "Cookie" { // the options judge each cookie
		return 0, false
	}
	for i := hash(name); table[i].name != ""; i = (i + 1) % uint(len(table)) {
		if s := &table[i]; s.name == name || httpspec.SameName(s.name, name) {
			return s.bit, false
		}
	}
	return 0, secret.Header(name)
}

// All yields the canonical name of each header in s, and whether a client sends it to ask
// for one form of a resource.
func (s Set) All() iter.Seq2[string, bool] {
	return func(yield func(string, bool) bool) {
		for rest := s; rest != 0; rest &= rest - 1 {
			if h := &keyed[bits.TrailingZeros64(uint64(rest))]; !yield(h.name, h.form) {
				return
			}
		}
	}
}
