package httpcache

import (
	"context"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/audit"
	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/evidence"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
	"github.com/routecache/routecache/core/internal/reqheader"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
)

// trial compares what a client's own run gives with an entry that was made for another. Where that
// does not settle the matter, it replays the request after the client has been answered.
type trial struct {
	*evidence.Trial
	m      *Middleware
	ctx    context.Context // only for its values
	lookup *lookup         // that found the entry
	entry  *cache.Entry
	copy   *detached // nil if there can be no replay
	scopes []scope.ID

	ran bool           // the handler has run for the client, and has not failed
	own *audit.Content // what it gave, if that was kept
}

func (m *Middleware) newTrial(r *Request, at *place, l *lookup, en *cache.Entry, begun *evidence.Trial) *trial {
	t := &trial{Trial: begun, m: m, ctx: r.Exchange.Context(), lookup: l, entry: en, scopes: []scope.ID{m.cache.Space.Path(r.Path)}}
	if !at.site.open {
		t.scopes = m.cache.Space.Route(t.scopes, at.pattern)
	}
	if l.own(); !m.opts.Shadow {
		t.copy = m.detach(r, at, l)
	}
	return t
}

// noteRun is called when the client's run has been recorded.
func (t *trial) noteRun(rec *recording) {
	status := rec.call.status
	t.ran = !rec.call.takenOver.Load() && rec.why != reason.Cancelled && status >= http.StatusOK && status < http.StatusInternalServerError
	if t.ran && rec.entry != nil {
		t.own = contentOf(rec.entry)
	} else if t.ran && rec.sending {
		t.own = contentOf(rec.plan.unstored(rec.lookup, rec.body))
	}
}

// conclude ends the trial, in the background.
func (t *trial) conclude() {
	if !t.ran || !t.m.cache.auditor.Background(func() {
		defer t.End(true)
		defer t.Alone()()
		t.weigh()
	}) {
		t.End(false)
	}
}

// weigh notes what the run has shown.
func (t *trial) weigh() {
	if t.own == nil {
		if t.own = t.replay(disguise{}); t.own == nil {
			t.Dispute(entryID(t.entry))
			return
		}
	}
	first := contentOf(t.entry)
	if t.own.Like(first, t.noise(nil)) {
		t.Agree()
	} else {
		t.Differs(t.own.Sum() + memo.Hash(t.lookup.Key))
		t.explain(first)
	}
	// A client who may have been refused the entry is a stranger already, and agrees with any other.
	if t.own.Status == first.Status && !t.Disputed(entryID(t.entry)) {
		t.vouch()
	}
}

// explain finds out why the client's response is not the entry: because no two runs are alike,
// because the data has changed, or because of who asks.
func (t *trial) explain(first *audit.Content) {
	suspects, explained := t.Suspects()
	if explained || t.Disputed(entryID(t.entry)) && len(suspects) > 0 {
		return
	}
	again := t.replay(disguise{})
	if t.givesTokens(first, again) {
		t.GivesTokens()
		_ = t.m.cache.Invalidate(context.WithoutCancel(t.ctx), t.scopes, false) // a failure is retried
		return
	}
	noise := t.noise(again)
	if t.own.Like(first, noise) || len(suspects) == 0 && again != nil {
		t.Agree()
		return
	}
	var theirs *audit.Content
	maker := t.m.cache.book.Recall(evidence.Maker(t.entry.Maker))
	if maker != nil && again != nil {
		theirs = t.replay(t.as(maker, suspects...))
	}
	switch {
	case theirs != nil && theirs.Like(t.own, noise):
		t.Agree()
	case theirs != nil && theirs.Like(first, noise) && again.Like(t.own, noise):
		t.blame(t.guilty(maker, suspects, noise), maker)
		t.Agree() // of the others
	default:
		t.Dispute(entryID(t.entry))
	}
}

// givesTokens reports whether each run has a token of its own. Where there can be no replay, that is
// known only if the entry was made for the same client.
func (t *trial) givesTokens(first, again *audit.Content) bool {
	if again == nil {
		suspects, _ := t.Suspects()
		return len(suspects) == 0 && t.own.HasNewToken(first, t.lookup.path)
	}
	return t.own.HasNewToken(first, t.lookup.path) && again.HasNewToken(t.own, t.lookup.path)
}

// guilty finds which of the suspects the response goes by, one at a time. It may take all together.
func (t *trial) guilty(maker *evidence.Client, suspects []evidence.Input, noise audit.Noise) []evidence.Input {
	const maxTried = 12
	if len(suspects) == 1 || len(suspects) > maxTried {
		return suspects
	}
	guilty := slices.DeleteFunc(slices.Clone(suspects), func(in evidence.Input) bool {
		changed := t.replay(t.as(maker, in))
		return changed != nil && changed.Like(t.own, noise)
	})
	if len(guilty) == 0 {
		return suspects
	}
	return guilty
}

// blame puts inputs that the client or another has back in the key, on every node.
func (t *trial) blame(inputs []evidence.Input, other *evidence.Client) {
	var blames []byte
	for _, in := range inputs {
		blames = append(blames, t.Blame(in)...)
		name := "(address)"
		if lines := append(t.lookup.client.Of(in), other.Of(in)...); in.Role() == reqheader.Analytics {
			name = "cookie " + stats.NameOnly(lines[0].Name)
		} else if in != evidence.Address {
			name = stats.NameOnly(lines[0].Name)
		}
		t.lookup.Origin.Route.KeyedBy.Add(name)
	}
	t.m.cache.tellBlames(blames)
}

// vouch replays the request as a stranger, and without the ids that are not well known. In shadow,
// where nothing is served and the handler runs once for each request, real clients have to do.
func (t *trial) vouch() {
	inputs, stranger := t.Unvouched(), t.stranger()
	all := t.m.opts.Shadow || len(inputs) > 1 && t.agrees(t.replay(t.as(stranger, inputs...)))
	for _, in := range inputs {
		if all {
			t.Vouch(in, true)
			continue
		}
		theirs := t.replay(t.as(stranger, in))
		agrees := t.agrees(theirs)
		if t.Vouch(in, agrees); !agrees && theirs != nil && theirs.Status != t.own.Status {
			t.blame([]evidence.Input{in}, stranger)
		}
	}
}

// agrees reports whether a replay has given the client's response, or the one that the client gets now.
func (t *trial) agrees(theirs *audit.Content) bool {
	if theirs == nil || theirs.Like(t.own, t.noise(nil)) {
		return theirs != nil
	}
	again := t.replay(disguise{})
	return again != nil && theirs.Like(again, t.noise(again))
}

// noise is where runs for the entry's URL are known to differ, whoever asks. It learns that from
// another run for the same client, if there is one.
func (t *trial) noise(again *audit.Content) audit.Noise {
	if again != nil {
		return *t.m.cache.noises.Put(entryID(t.entry), t.own.Noise(again))
	}
	return t.m.cache.noises.Value(entryID(t.entry))
}

// replay returns nil if the run proves nothing.
func (t *trial) replay(as disguise) *audit.Content {
	if t.copy == nil {
		return nil
	}
	content, _ := t.copy.compare(t.ctx, as, t.entry)
	return content
}

// Strangers have addresses that are set aside for documentation, so that no allow-list has them.
var (
	strangerV4, strangerV6 = netip.MustParseAddr("198.51.100.251"), netip.MustParseAddr("2001:db8:ffff::fb")
	inDocumentation        = regexp.MustCompile(`\b(192\.0\.2|198\.51\.100|203\.0\.113)\.`)
	forwardedFor           = regexp.MustCompile(`(?i)\bfor=[^;,]*`)
)

// stranger returns a client who gives an unknown address wherever the real one gives any.
func (t *trial) stranger() *evidence.Client {
	own := &t.lookup.client
	lines := own.Of(evidence.Address)
	c := &evidence.Client{Peer: strangerV4, Lines: evidence.Lines{List: lines}}
	node := c.Peer.String()
	if inDocumentation.MatchString(own.Peer.String()) || slices.ContainsFunc(lines, func(line evidence.Line) bool { return inDocumentation.MatchString(line.Value) }) {
		c.Peer, node = strangerV6, `"[`+strangerV6.String()+`]"` // the app's tests may have them on its list
	}
	for i, line := range lines {
		if lines[i].Value = c.Peer.String(); httpspec.SameName(line.Name, "Forwarded") {
			lines[i].Value = forwardedFor.ReplaceAllString(line.Value, "for="+node)
		}
	}
	return c
}

// as returns the disguise in which the request has some inputs as another client has them.
func (t *trial) as(other *evidence.Client, inputs ...evidence.Input) (d disguise) {
	own, header := &t.lookup.client, map[string][]string{}
	if slices.Contains(inputs, evidence.Address) && other.Peer != own.Peer {
		d.Peer = other.Peer
	}
	var dropped, added []string // cookies
	for _, line := range own.Of(inputs...) {
		if line.Role == reqheader.Analytics {
			dropped = append(dropped, line.Name)
		} else {
			header[line.Name] = nil
		}
	}
	for _, line := range other.Of(inputs...) {
		if line.Role == reqheader.Analytics {
			added = append(added, line.Name+"="+line.Value)
		} else {
			header[line.Name] = append(header[line.Name], line.Value)
		}
	}
	if dropped != nil || added != nil {
		header["Cookie"] = t.lookup.cookieLine(func(name string) bool { return !slices.Contains(dropped, name) }, added...)
	}
	for name, values := range header {
		d.Header = append(d.Header, HeaderEdit{Name: name, Values: values})
	}
	return d
}

// cookieLine returns the lines of a Cookie header with more cookies, and those of the request that keep accepts.
func (l *lookup) cookieLine(keep func(name string) bool, more ...string) []string {
	var kept []string
	for name, cookie := range l.header.cookies {
		if keep(name) {
			kept = append(kept, cookie)
		}
	}
	if kept = append(kept, more...); kept == nil {
		return nil
	}
	return []string{strings.Join(kept, "; ")}
}
