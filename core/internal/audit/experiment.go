package audit

import (
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/wire"
)

// An experiment runs the handler again with one header as the stored entry's request had it.
// That settles the matter at once where the handler reads the header itself. It shows nothing
// where outer middleware does, since that has run already.

const maxExperiments = 4

// confirmation is the order of the runs that confirm an experiment: with its change or without.
// It is irregular, so that a handler which answers at random or in turn is unlikely to follow it.
var confirmation = [...]bool{true, false, false, true}

// results is what further runs have shown.
type results struct {
	unstable []string // the parts that differed between two runs of the same request
	stable   bool     // there were two such runs
	tried    []string // the headers that were changed
	cleared  []string // the headers that made no difference
	guilty   string   // the header that did
	proven   bool     // and clients are known to differ in it
}

// reruns is how many further runs the experiments with these suspects may need.
func reruns(suspects []string) int {
	if len(suspects) == 0 {
		return 1
	}
	return 1 + min(len(suspects), maxExperiments) + len(confirmation)
}

func (d *difference) rerun(changes ...wire.Field) *digest {
	content, ok := d.Rerun(changes)
	if !ok {
		return nil
	}
	return newDigest(&content, d.Except, nil)
}

func (d *difference) experiment() (res results) {
	again := d.rerun()
	if again == nil {
		return res
	}
	res.stable, res.unstable = true, d.fresh.differences(again)
	parts := slices.DeleteFunc(slices.Clone(d.parts), func(name string) bool {
		return slices.Contains(res.unstable, name) || d.fresh.isOfRun(name, d.stored)
	})
	for _, name := range d.suspects[:min(len(d.suspects), maxExperiments)] {
		if len(parts) == 0 || strings.HasPrefix(name, stats.Param) {
			continue
		}
		// A credential is never passed from one request to another. It is left out instead.
		change := wire.Field{Name: name}
		if d.witness != nil && d.witness.field(name) != nil {
			change.Values = slices.Clip(d.witness.field(name).values)
		}
		changed := d.rerun(change)
		if changed == nil {
			continue
		}
		if res.tried = append(res.tried, name); !slices.ContainsFunc(parts, func(part string) bool { return changed.of(part) != d.fresh.of(part) }) {
			res.cleared = append(res.cleared, name)
			continue
		}
		// A handler that only insists on a header does not depend on its value.
		refused := changed.of(statusPart) >= http.StatusBadRequest && changed.of(statusPart) != d.fresh.of(statusPart)
		i := slices.IndexFunc(parts, func(part string) bool {
			return changed.of(part) == d.stored.of(part) || !refused && changed.of(part) != d.fresh.of(part)
		})
		if i < 0 {
			continue
		}
		if confirmed, finished := d.confirm(change, parts[i], changed); confirmed {
			res.guilty, res.proven = name, d.witness != nil || changed.of(parts[i]) == d.stored.of(parts[i])
		} else if finished {
			res.unstable = append(res.unstable, parts[i])
		}
		break
	}
	return res
}

// confirm reports whether a part goes on following a change, and whether the runs could tell.
func (d *difference) confirm(change wire.Field, part string, changed *digest) (confirmed, finished bool) {
	for _, with := range confirmation {
		want, changes := d.fresh, []wire.Field(nil)
		if with {
			want, changes = changed, append(changes, change)
		}
		if got := d.rerun(changes...); got == nil || got.of(part) != want.of(part) {
			return false, got != nil
		}
	}
	return true, true
}
