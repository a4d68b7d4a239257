package routecache

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

// Middleware is the engine with one set of options, as an adapter installs it at one
// place in a chain. It is safe for concurrent use.
type Middleware struct {
	engine            *Engine
	cfg               *config
	credentials       []string // the headers that cause a bypass
	credentialLengths uint64
	vary              []string // of the options, sorted
	announced         []string // vary, with Cookie if the options vary on any
	bypasses          [reason.Count]*Call
	// scoped says that a key alone does not settle a request's scopes.
	scoped bool
	// nested says that a request has come through another middleware first.
	nested atomic.Bool
	sites  registry[[3]site]

	// invalidator is set, with the scopes to drop, if this middleware caches nothing.
	invalidator bool
	drops       []scope.ID
}

// NewMiddleware returns what an adapter's Middleware function serves requests with.
// It panics if an option is invalid.
func NewMiddleware(engine *Engine, opts ...Option) *Middleware {
	mustHave(engine)
	cfg, err := engine.defaults.with(opts)
	if err == nil {
		err = errors.Join(checkTemplates(cfg), cfg.checkRoute(opts))
	}
	if err != nil {
		panic(fmt.Sprintf("routecache: %v", err))
	}
	m := &Middleware{engine: engine, cfg: cfg, scoped: cfg.key != nil || len(cfg.tagFuncs) > 0}
	for _, name := range cfg.vary {
		m.vary = withName(m.vary, name)
	}
	if m.announced = m.vary; len(cfg.varyCookies) > 0 {
		m.announced = withName(m.vary, "Cookie")
	}
	m.bypasses = bypassesFor(cfg, m.announced)
	for _, name := range cfg.credentials {
		if !cfg.public && !slices.Contains(m.vary, name) && !slices.Contains(cfg.harmless, name) {
			m.credentials = withName(m.credentials, name)
			m.credentialLengths |= httpspec.LengthBit(name)
		}
	}
	return m
}

// NewInvalidator returns what an adapter's Invalidate function serves requests with.
// After a successful write, and before its client sees the response, it does as
// [Engine.InvalidateRoute]. It panics unless there are routes, and each starts
// with a slash.
func NewInvalidator(engine *Engine, routes ...string) *Middleware {
	mustHave(engine)
	drops, err := engine.routeScopes(routes)
	if err != nil {
		panic(err.Error())
	}
	if len(drops) == 0 {
		panic("routecache: Invalidate needs at least one route")
	}
	return &Middleware{engine: engine, cfg: engine.defaults, invalidator: true, drops: drops}
}

func mustHave(engine *Engine) {
	if engine == nil {
		panic("routecache: the engine is nil")
	}
}

// Serve handles one request: it calls x's Next or Send, or Next and then Send.
func (m *Middleware) Serve(x Exchange, r *Request) {
	r.exchange = x
	switch writes := !isSafe(r.Method); {
	case m.invalidator && !writes:
		x.Next(nil)
		return
	case m.invalidator, writes && (r.Method != http.MethodPost || m.cfg.maxPOST == 0):
		m.write(r)
		return
	}
	why := m.admit(r)
	// Most hits end here, without asking the router anything.
	direct := why == reason.None && r.Method == http.MethodGet && !m.scoped && !m.nested.Load()
	if direct && m.hit(r, m.key(r, 0), false) {
		return
	}
	at := m.enter(r, false)
	switch {
	case at.delegated():
		m.delegate(r, at)
	case why != reason.None:
		m.bypass(r, at, why)
	case at.pattern == "":
		m.bypass(r, at, reason.Unmatched)
	case isProbe(r, at):
		m.bypass(r, at, reason.Probe)
	default:
		m.read(r, at, direct)
	}
}

func isSafe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, "QUERY":
		return true
	}
	return false
}

// key returns the request's key in its scratch memory.
func (m *Middleware) key(r *Request, depth int) []byte {
	r.scratch.key = m.appendKey(r.scratch.key[:0], r, depth)
	return r.scratch.key
}

// asString makes no copy, so b must not change while the result is in use.
func asString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// hit serves a fresh entry from this process's memory, if there is one, without
// allocating. Every other case is left to read. placed says that the key's depth is
// known, not supposed.
func (m *Middleware) hit(r *Request, key []byte, placed bool) bool {
	e := m.engine
	if e.local == nil || r.facts.force || r.facts.paged || r.facts.control != nil {
		return false
	}
	t := now()
	en := e.localEntry(asString(key), t)
	if en == nil {
		return false
	}
	if (r.facts.origin || r.facts.outerVary) && !coversRequired(en.head.vary, r) {
		return false
	}
	if en.head.kind == wire.Index {
		r.scratch.key = m.cfg.appendVariant(key, en.head.vary, r.Header, r.Query)
		if en = e.localEntry(asString(r.scratch.key), t); en == nil {
			return false
		}
	}
	if t >= en.expires {
		return false
	}
	rt := en.head.route
	if !placed && !e.nesting.only(m) && !m.leads(rt.pattern) {
		return false // it may be the entry of a middleware further out
	}
	if !r.facts.typeSuits(en) {
		r.facts.passOver(en)
		r.scratch.key = m.appendAccept(key, r)
		return m.hit(r, r.scratch.key, placed)
	}
	if rt.engine != e {
		rt = e.route(rt.pattern)
	}
	m.reply(r, rt, en, t, report{outcome: OutcomeHit, tier: TierLocal})
	return true
}
