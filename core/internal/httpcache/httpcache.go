// Package httpcache is the HTTP layer. It decides whether a request may be cached, under
// which key and for how long, and it records and replays responses. It leaves waiting and
// storing to package cache.
//
// Start reading at [Middleware.Serve].
package httpcache

import (
	"sync"
	"sync/atomic"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/evidence"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/misses"
	"github.com/routecache/routecache/core/internal/query"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/secret"
	"github.com/routecache/routecache/core/internal/task"
)

// Cache is one engine's responses.
type Cache struct {
	*cache.Cache
	auditor *audit.Auditor
	build   string // sets its keys apart from those of other builds

	digests memo.Table[digest] // of keyed headers, by their sum
	book    *evidence.Book
	hearAt  atomic.Int64            // when to read what other nodes have found
	hearing task.Lock               // is held during that read
	noises  memo.Table[audit.Noise] // by entry
	// undated says that some middleware has no lifetime to give its responses.
	undated  atomic.Bool
	anyWrite scope.ID // of misses.AnyWrite
	misses   misses.Book

	// declined has, by key, until when an inner middleware is taken to serve it. It is for
	// the routes whose chain is not exact.
	declined  memo.Table[int64]
	lateSigns memo.Table[lateSign] // by key
	recorded  atomic.Int64         // bytes, of the bodies that are being recorded

	middlewares sync.Map // the first maxInspected that have served a request, as keys

	made    atomic.Int32 // middlewares that cache
	several atomic.Bool  // they may nest
}

// New returns the responses that one build has in c.
func New(c *cache.Cache, auditor *audit.Auditor, build string) *Cache {
	return &Cache{
		Cache: c, auditor: auditor, build: build, anyWrite: c.Space.Tag(misses.AnyWrite), misses: misses.Book{Cache: c},
		declined: memo.New[int64](1 << 12), lateSigns: memo.New[lateSign](1 << 12),
		digests: memo.New[digest](1 << 13), book: evidence.NewBook(), hearing: task.NewLock(), noises: memo.New[audit.Noise](1 << 8),
	}
}

// Options are the user's options for responses. Package routecache describes each.
type Options struct {
	cache.Options

	TagFuncs           []func(*Request) []string
	Vary               []string
	Credentials        []string
	IgnoredCredentials []string
	VaryCookies        []string
	IgnoreHeaders      []string // canonical
	IgnoreCookies      query.Names
	Query              query.Rule
	Key                func(*Request) string
	Skips              []func(*Request) bool
	Force              func(*Request) bool
	Statuses           []int
	MaxPOST            int
	CDNField           string // that passes tags on, if one does

	Public, AutoInvalidate, StripSetCookie bool
	HonorRequest, Gzip, Quiet, TTLHeaders  bool

	keyed query.Rule // says which parameters are sure to be in the key
}

// isCredential reports whether a request header is listed as a credential, or looks like one.
func (o *Options) isCredential(name string) bool {
	return hasName(o.Credentials, name) || secret.Header(name)
}

// keysHeader reports whether a request header is in the key of a response with this Vary.
func (o *Options) keysHeader(vary []string, name string) bool {
	return hasName(o.Vary, name) || hasName(vary, name)
}
