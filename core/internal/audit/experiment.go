package audit

import (
	"net/http"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/wire"
)

// An experiment runs the handler again with some headers as the stored entry's request had them.
// That settles the matter at once where the handler reads the header itself. It shows nothing
// where outer middleware does, since that has run already.

// maxExperiments is enough to find one header among maxHeaders.
const maxExperiments = 8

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
	return 1 + min(2*len(suspects)-1, maxExperiments) + len(confirmation)
}

func (d *difference) rerun(changes ...wire.Field) *digest {
	content, ok := d.Rerun(changes)
	if !ok {
		return nil
	}
	return newDigest(&content, d.Except, nil)
}

func (d *difference) experiment() results {
	again := d.rerun()
	if again == nil {
		return results{}
	}
	s := search{difference: d, left: maxExperiments, results: results{stable: true, unstable: d.fresh.differences(again)}}
	s.lasting = slices.DeleteFunc(slices.Clone(d.parts), func(name string) bool {
		return slices.Contains(s.unstable, name) || d.fresh.isOfRun(name, d.stored)
	})
	headers := slices.DeleteFunc(slices.Clone(d.suspects), func(name string) bool { return strings.HasPrefix(name, stats.Param) })
	if len(s.lasting) > 0 && len(headers) > 0 {
		s.among(headers, false)
	}
	return s.results
}

// search looks for the header that a difference follows, by halving the suspects.
type search struct {
	*difference
	results
	lasting []string // the parts to explain
	left    int      // how many experiments may follow
}

// among searches some headers, the first ones first, and reports whether all are cleared.
// matter says that changing them all is known to have an effect.
func (s *search) among(names []string, matter bool) (cleared bool) {
	if len(names) == 1 || !matter {
		if s.left == 0 {
			return false
		}
		s.left--
		changed := s.rerun(s.changes(names)...)
		switch {
		case changed == nil: // the handler has failed, perhaps for want of one of them
		case !slices.ContainsFunc(s.lasting, func(part string) bool { return changed.of(part) != s.fresh.of(part) }):
			s.tried, s.cleared = append(s.tried, names...), append(s.cleared, names...)
			return true
		case len(names) == 1:
			s.accuse(names[0], changed)
		}
	}
	if half := len(names) / 2; half > 0 {
		s.among(names[half:], s.among(names[:half], false))
	}
	return false
}

// changes sets some headers as the stored entry's request had them. A credential is never passed
// from one request to another. It is left out instead.
func (d *difference) changes(names []string) []wire.Field {
	changes := make([]wire.Field, len(names))
	for i, name := range names {
		if changes[i].Name = name; d.witness != nil && d.witness.field(name) != nil {
			changes[i].Values = slices.Clip(d.witness.field(name).values)
		}
	}
	return changes
}

// accuse ends the search with a header whose change has had an effect, unless that is only a
// refusal. A handler that insists on a header does not depend on its value.
func (s *search) accuse(name string, changed *digest) {
	s.tried = append(s.tried, name)
	refused := changed.of(statusPart) >= http.StatusBadRequest && changed.of(statusPart) != s.fresh.of(statusPart)
	i := slices.IndexFunc(s.lasting, func(part string) bool {
		return changed.of(part) == s.stored.of(part) || !refused && changed.of(part) != s.fresh.of(part)
	})
	if i < 0 {
		return
	}
	part := s.lasting[i]
	if confirmed, finished := s.confirm(s.changes([]string{name})[0], part, changed); confirmed {
		s.guilty, s.proven = name, s.witness != nil || changed.of(part) == s.stored.of(part)
	} else if finished {
		s.unstable = append(s.unstable, part)
	}
	s.left = 0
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
