package routecache

import (
	"bytes"
	"context"
	"crypto/sha256"
	"net/http"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/adaptive"
	"github.com/routecache/routecache/core/internal/wire"
)

const pastTTLs = 8

// ruleFor returns the adaptive rule for one response or value, or nil.
func (c *config) ruleFor(status int, header http.Header, body []byte) *adaptive.Rule {
	if c.lifetime.max == 0 {
		return nil
	}
	rule := c.adaptiveRule()
	if c.maxFor != nil {
		if maximum := c.maxFor(Content{Status: status, Header: header, Body: body}); maximum > 0 {
			rule.Max = min(maximum, maxLifetime)
		}
	}
	return &rule
}

// adapt sets d's lifetime from the history of key, and adds d to that history.
func (f *fill) adapt(d *draft, key string) {
	d.TTL, d.Changed = d.adapt.Initial, d.Stored
	if f.view.down != nil {
		return
	}
	last, err := f.e.history(context.Background(), key)
	if err != nil {
		return
	}
	sum := sha256.Sum256(d.Body)
	if last != nil && len(last.PastTTLs) > 0 {
		d.PastTTLs = last.PastTTLs[max(len(last.PastTTLs)-pastTTLs+1, 0):]
		if d.Changes = last.Changes; bytes.Equal(last.Body, sum[:]) {
			d.TTL, d.Changed = d.adapt.Grow(last.PastTTLs[len(last.PastTTLs)-1], d.Changes), last.Changed
		} else {
			d.Changes++
		}
	}
	d.PastTTLs = append(slices.Clip(d.PastTTLs), d.TTL)
	// A history that is lost only starts again.
	_ = f.e.putHistory(key, f.q.route, &wire.Record{
		Stored: d.Stored, TTL: max(4*max(d.adapt.Max, d.adapt.Initial)+d.Keep, f.q.cfg.historyFor),
		Changed: d.Changed, Changes: d.Changes, PastTTLs: d.PastTTLs, Body: sum[:],
	})
}

func (e *Engine) historyKey(key string) string { return e.prefix + string(historyName) + e.name(key) }

// history returns the record about key that outlives its entries, or nil.
func (e *Engine) history(ctx context.Context, key string) (*wire.Record, error) {
	if e.node != nil {
		r, err := e.node.History(ctx, e.name(key))
		if r == nil {
			return nil, err
		}
		return shift(*r, -wallOffset()), nil
	}
	en := e.localEntry(e.historyKey(key), now())
	if en == nil {
		return nil, nil
	}
	return &wire.Record{
		Stored: en.stored, TTL: time.Duration(en.expires - en.stored),
		Changed: en.more.changed, Changes: en.more.changes, PastTTLs: en.more.pastTTLs, Body: en.body,
	}, nil
}

func (e *Engine) putHistory(key string, rt *route, r *wire.Record) error {
	r.Kind = wire.History
	if e.node != nil {
		return e.node.PutHistory(e.name(key), shift(*r, wallOffset()), r.TTL)
	}
	return e.keep(e.historyKey(key), newEntry(r, rt), nil, &view{})
}
