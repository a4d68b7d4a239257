package routecache

import (
	"net/http"
	"strconv"
	"time"

	"github.com/routecache/routecache/core/internal/memo"
	"github.com/routecache/routecache/core/internal/reason"
)

// report says how a request was served, for its headers and the counters.
type report struct {
	outcome   Outcome
	tier      Tier
	why       reason.Reason
	collapsed bool
	stored    bool
	forced    bool
	status    int    // the handler's, if the client gets another
	forward   string // why the handler ran, as RFC 9211 names it; empty for a hit
	own       []HeaderEdit
}

func (a *answer) report() report {
	rep := report{outcome: OutcomeHit, tier: a.tier, collapsed: a.collapsed}
	if a.collapsed {
		rep.forward = "uri-miss"
	}
	switch a.action {
	case serveStale:
		rep.outcome = OutcomeStale
	case serveInstead:
		rep.outcome, rep.forward = OutcomeStale, "stale"
	case fail:
		rep.why = reason.Error
	case leave, giveUp:
		rep.outcome, rep.why, rep.forward = OutcomeMiss, reason.Cancelled, "uri-miss"
	}
	return rep
}

// Header values that change each second are shared by all entries, so that a hit or
// a plain miss formats nothing.
var (
	numbers      = memo.New[[1]string](1 << 14)
	hitStatuses  = memo.New[[1]string](1 << 14)
	missStatuses = memo.New[[1]string](1 << 10)
	outcomes     = [...][1]string{
		OutcomeHit: {"HIT"}, OutcomeMiss: {"MISS"}, OutcomeStale: {"STALE"}, OutcomeBypass: {"BYPASS"}, OutcomeRetry: {"RETRY"},
	}
)

func formatted(table memo.Table[[1]string], prefix string, n int64) []string {
	line := table.Get(uint64(n))
	if line == nil {
		line = table.Put(uint64(n), [1]string{asString(strconv.AppendInt(append(wholeLines(len(prefix)+20), prefix...), n, 10))})
	}
	return line[:]
}

func number(n int64) []string { return formatted(numbers, "", n) }

// secondsLeft rounds away from zero, so that its sign tells fresh from stale.
func (en *Entry) secondsLeft(t int64) int64 {
	const second = int64(time.Second)
	left := en.expires - t
	if left > 0 {
		return (left + second - 1) / second
	}
	return left/second - 1
}

// appendHeaders appends the diagnostics that the options ask for. en may be nil.
func (rep *report) appendHeaders(header []HeaderEdit, cfg *config, en *Entry, t int64) []HeaderEdit {
	if rep.why != reason.None && !rep.stored {
		en = nil
	}
	if !cfg.quiet {
		header = rep.appendDiagnostics(header, en, t)
	}
	if !cfg.ttlHeaders || en == nil {
		return header
	}
	changed := en.more.changed
	if changed == 0 {
		changed = en.stored
	}
	return append(header,
		HeaderEdit{Name: "X-Cache-Ttl", Values: number(max(en.secondsLeft(t), 0))},
		HeaderEdit{Name: "X-Cache-Data-Ttl", Values: number(max(en.secondsLeft(en.stored), 0))},
		HeaderEdit{Name: "X-Cache-Last-Modified", Values: []string{wallTime(changed).UTC().Format(http.TimeFormat)}},
		HeaderEdit{Name: "X-Cache-Refreshed", Values: []string{strconv.FormatBool(rep.forced)}},
	)
}

func (rep *report) appendDiagnostics(header []HeaderEdit, en *Entry, t int64) []HeaderEdit {
	var status []string
	switch {
	case rep.forward == "":
		status = formatted(hitStatuses, "routecache; hit; ttl=", en.secondsLeft(t))
	case rep.forward == "uri-miss" && rep.stored && !rep.collapsed && rep.status == 0 && rep.why == reason.None && en != nil:
		ttl := uint64(en.secondsLeft(t)) // all that tells one such status from another
		line := missStatuses.Get(ttl)
		if line == nil {
			line = missStatuses.Put(ttl, [1]string{rep.forwarded(en, t)})
		}
		status = line[:]
	default:
		status = []string{rep.forwarded(en, t)}
	}
	return append(header,
		HeaderEdit{Name: "X-Cache", Values: outcomes[rep.outcome][:]},
		HeaderEdit{Name: "Cache-Status", Values: status, Add: true},
	)
}

// forwarded is the Cache-Status of a request for which a handler ran.
func (rep *report) forwarded(en *Entry, t int64) string {
	b := append(append(make([]byte, 0, 96), "routecache; fwd="...), rep.forward...)
	if rep.status != 0 {
		b = strconv.AppendInt(append(b, "; fwd-status="...), int64(rep.status), 10)
	}
	if rep.stored {
		b = append(b, "; stored"...)
	}
	if rep.collapsed {
		b = append(b, "; collapsed"...)
	}
	if en != nil {
		b = strconv.AppendInt(append(b, "; ttl="...), en.secondsLeft(t), 10)
	}
	if rep.why != reason.None {
		b = append(append(b, "; detail="...), rep.why.String()...)
	}
	return string(b)
}
