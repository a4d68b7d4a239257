package follow

import (
	"slices"

	"github.com/routecache/routecache/databases/internal/catalog"
)

// maxTableTags is how many tags a transaction keeps for the rows of one table.
const maxTableTags = 2 * maxRows

// writeSet is what some writes changed. Its zero value is empty.
type writeSet struct {
	all, ddl bool
	tables   []tableWrites
	// catalog is the one under which the tables were worked out.
	catalog *catalog.Catalog
}

type tableWrites struct {
	name string
	// rows is the tags of the rows that changed, or nil if any may have.
	rows []string
}

func (w *writeSet) empty() bool { return !w.all && len(w.tables) == 0 }

func (p *plan) writeSet(n names, args arguments) writeSet {
	w := writeSet{all: p.writesAll, ddl: p.ddl, catalog: p.catalog}
	if w.all {
		w.ddl = w.ddl || args.spellDDL()
		return w
	}
	for name := range p.wide {
		w.addRows(name, nil)
	}
	for _, c := range p.changes {
		tags, _ := c.tags(n.table(c.table.Name), args)
		w.addRows(c.table.Name, tags)
	}
	return w
}

func (w *writeSet) addRows(table string, tags []string) {
	i := slices.IndexFunc(w.tables, func(t tableWrites) bool { return t.name == table })
	if i < 0 {
		w.tables, i = append(w.tables, tableWrites{table, make([]string, 0, len(tags))}), len(w.tables)
	}
	t := &w.tables[i]
	for _, tag := range tags {
		if t.rows != nil && !slices.Contains(t.rows, tag) {
			t.rows = append(t.rows, tag)
		}
	}
	if tags == nil || len(t.rows) > maxTableTags {
		t.rows = nil
	}
}

func (w *writeSet) add(more writeSet) {
	if more.empty() {
		return
	}
	if w.empty() {
		w.catalog = more.catalog
	}
	w.all, w.ddl = w.all || more.all || w.catalog != more.catalog, w.ddl || more.ddl
	for _, t := range more.tables {
		w.addRows(t.name, t.rows)
	}
}

// overlaps reports whether p may read something that was written.
func (w *writeSet) overlaps(p *plan) bool {
	return w.all || slices.ContainsFunc(w.tables, func(t tableWrites) bool { return p.readsAll || p.reads[t.name] })
}

// tags is for a set whose tables are known.
func (w *writeSet) tags(n names) []string {
	tags := append(make([]string, 0, 12), n.anyWrite())
	for _, t := range w.tables {
		table := n.table(t.name)
		if tags = append(append(tags, string(table)), t.rows...); t.rows == nil {
			tags = append(tags, table.unknownRows())
		}
	}
	return tags
}
