package httpcache

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/evidence"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/secret"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/task"
	"github.com/routecache/routecache/core/internal/text"
	"github.com/routecache/routecache/core/internal/wire"
)

// A request first looks under a key that leaves its client out. The entry there notes who it was
// made for, and the route's evidence says whom else it suits. Any other request goes apart: to a key
// that has its client in it. While the evidence is incomplete, its run is a trial.

// apart is the end of the key of a request that has gone apart.
type apart struct {
	how    apartness
	client digest
}

func (a *apart) append(key []byte) []byte {
	if a.how == together {
		return key
	}
	return append(append(key, 'A', byte(a.how)), a.client[:]...)
}

type apartness uint8

const (
	together   apartness = iota
	byEvidence           // the key has what the evidence has not let out of it
	byAll                // the key has all of the client, so its entry needs no evidence
)

const (
	// hearEvery is how often a node that relies on evidence reads what other nodes have found. Once
	// that is overdue by hearWithin, every such request waits for the read.
	hearEvery, hearWithin = 800 * time.Millisecond, 200 * time.Millisecond
	// calmFor is how long after a burst no hit of its route is checked.
	calmFor = time.Second
	// maxRounds is how often a request waits for the trials of others.
	maxRounds = 4
)

// routeName returns what a request's evidence is kept under. It lasts until the next call. A pattern
// that may hide another router says nothing, so each path then counts as a route, but for its numbers.
func (m *Middleware) routeName(r *Request, pattern string) string {
	r.route = append(append(r.route[:0], r.Host...), ' ')
	if m.opts.Shadow {
		r.route = append(r.route, ' ')
	}
	if site := m.sites.All()[pattern]; site != nil && !site.open {
		r.route = append(r.route, pattern...)
		return text.View(r.route)
	}
	for segment := range strings.SplitSeq(r.Path, "/") {
		if strings.ContainsAny(segment, "0123456789") && segment[0] != 'v' {
			segment = "*"
		}
		r.route = append(append(r.route, segment...), '/')
	}
	return text.View(r.route)
}

func entryID(en *cache.Entry) uint64 { return memo.Hash(en.Maker) + memo.Hash(en.ETag[0]) | 1 }

// fit says how an entry suits a client, given the route's record, which may be nil.
func fit(record *evidence.Record, c *evidence.Client, en *cache.Entry) evidence.Fit {
	return record.Fit(c, evidence.Maker(en.Maker), func() uint64 { return entryID(en) })
}

// suits reports whether en may answer the request.
func (l *lookup) suits(en *cache.Entry) bool {
	return l.opts.Public || fit(l.record, &l.client, en) >= evidence.Own
}

// reconsider hears what other nodes have found if an answer rests on evidence. It reports whether that
// answer is held back, so that this client is compared.
func (m *Middleware) reconsider(r *Request, l *lookup, a *cache.Answer) bool {
	if l.record == nil || a.Entry == nil || fit(l.record, &l.client, a.Entry) != evidence.Proven {
		return false
	}
	now := clock.Now()
	if a.Collapsed {
		l.record.Calm(now + int64(calmFor))
	}
	m.cache.hearBlames(r.Exchange.Context())
	r.facts.sampled = r.facts.sampled || r.mayBeTried() && a.Action == cache.ServeFresh && l.record.Draw(now)
	return r.facts.sampled && r.facts.apart.how == together
}

// mayBeTried reports whether a run for the request would give a whole response to compare.
func (r *Request) mayBeTried() bool {
	f := &r.facts
	return f.apart.how == together && r.Method != http.MethodHead && !f.ranged && (f.control == nil || !f.control.OnlyIfCached)
}

// readApart serves a request that en, the entry under l's key, does not suit.
func (m *Middleware) readApart(r *Request, at *place, l *lookup, en *cache.Entry) {
	record, client, f := m.cache.book.Open(m.routeName(r, at.pattern)), &r.inputs.client, &r.facts
	m.cache.hearBlames(r.Exchange.Context())
	var begun *evidence.Trial
	// A failure shows nothing about the route's responses.
	if r.mayBeTried() && (en.Status < http.StatusBadRequest || en.Expires > en.Stored) {
		var others <-chan struct{}
		if begun, others = record.Begin(client, evidence.Maker(en.Maker), f.sampled); others != nil && m.awaitTrials(r, others, en) {
			record.Calm(clock.Now() + int64(calmFor))
			m.read(r, at)
			return
		}
	}
	suited := fit(record, client, en) // after Begin, which may have found nothing to show since the evidence has just come
	if begun == nil && suited >= evidence.Own && !f.sampled && f.rounds < maxRounds {
		f.rounds++
		m.read(r, at)
		return
	}
	if begun != nil {
		f.trial = m.newTrial(r, at, l, en, begun)
		defer f.trial.conclude()
	}
	switch {
	case suited == evidence.InDoubt && begun != nil:
		own, fails := m.runInPlace(r, at, l, en, stats.Served{Outcome: stats.Bypass, Reason: reason.OneOff}, m.bypasses[reason.OneOff].headers)
		f.trial.own, f.trial.ran = own, !fails
	case suited == evidence.InDoubt, f.apart.how == byAll, record.GoesByID(client):
		m.bypass(r, at, reason.OneOff)
	case f.sampled, f.apart.how == byEvidence:
		f.apart = apart{byAll, (*evidence.Record)(nil).Key(client)}
		m.read(r, at)
	default:
		f.apart = apart{byEvidence, record.Key(client)}
		m.read(r, at)
	}
}

// awaitTrials reports whether the request has waited for the trials in progress to end. Their
// replays may be queueing behind it in outer middleware, so it waits only as long as some runs take.
func (m *Middleware) awaitTrials(r *Request, ended <-chan struct{}, en *cache.Entry) bool {
	r.facts.rounds++
	return r.facts.rounds <= maxRounds && !m.opts.Shadow && !r.facts.sampled &&
		task.Await(r.Exchange.Context(), ended, min(2*time.Second+8*en.Cost, m.opts.MaxWait))
}

// noteMaker completes a response with the client that it was made for. One that may be good for
// one use is in doubt until a second run has agreed. Only a route's first responses are searched.
func (p *plan) noteMaker(m *Middleware, l *lookup, body []byte) {
	if m.noteRead(l, p.Vary, body); l.opts.Public {
		return
	}
	const searched, longest = 4, 256 << 10
	inDoubt := l.record.HadTokens()
	if plain := &l.Origin.Plain; !l.record.Steady() && p.why == reason.None && plain.Load() < searched {
		body, _ = secret.Decompress(body, p.codings, maxExpansion*int64(l.opts.MaxBody))
		if secret.NamesChallenge(l.path) || secret.NamesChallenge(text.View(body[:min(len(body), longest)])) {
			inDoubt = true
		} else {
			plain.Add(1)
		}
	}
	if p.Maker = string(m.cache.book.Remember(&l.client)); inDoubt {
		p.Maker = string(l.client.Maker(true))
	}
}

// blamesKey is that of the record in which nodes list the inputs that routes go by.
func (c *Cache) blamesKey() string { return c.Prefix + "e" + c.build }

// hearBlames reads that record if it is due. While the store is down, a node goes by what it knows.
func (c *Cache) hearBlames(ctx context.Context) {
	overdue := clock.Since(c.hearAt.Load())
	if overdue < 0 || overdue < hearWithin && len(c.hearing) > 0 {
		return
	}
	select {
	case c.hearing <- struct{}{}:
		defer c.hearing.Unlock()
	case <-ctx.Done():
		return
	}
	if clock.Now() >= c.hearAt.Load() {
		if record, err := c.History(ctx, c.blamesKey()); err == nil && record != nil {
			c.book.Hear(record.Body)
		}
		if ctx.Err() == nil {
			c.hearAt.Store(clock.Now() + int64(hearEvery))
		}
	}
}

// tellBlames adds to that record. A node that misses them finds them for itself in time.
func (c *Cache) tellBlames(blames []byte) {
	const keep = 7 * 24 * time.Hour
	_ = c.UpdateHistory(c.blamesKey(), func(old *wire.Record) *wire.Record {
		var list []byte
		if old != nil {
			list = old.Body
		}
		return &wire.Record{Kind: wire.History, Stored: clock.Now(), TTL: keep, Body: evidence.AddBlames(list, blames)}
	})
}
