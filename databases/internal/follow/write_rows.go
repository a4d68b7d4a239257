package follow

import (
	"slices"

	"github.com/routecache/routecache/databases/internal/catalog"
	"github.com/routecache/routecache/databases/internal/sqltext"
)

// maxSetColumns is how many of the columns that an update sets get a tag each, keys aside.
const maxSetColumns = 6

// change is a write to one table whose rows may be told from its arguments.
type change struct {
	table *catalog.Table
	verb  sqltext.Verb
	// where is true of the rows of an update or a delete before it.
	where []sqltext.Condition
	// set holds, for each column that is given a value, the values that it may get. For an
	// insert that is every key.
	set []assignment

	// These tags are spelt once, since no argument changes them. setTags is for a write by
	// primary key.
	tag     tableTags
	byIDTag string
	setTags []string
}

// spell works out the tags that are the same for every execution.
func (c *change) spell(n names) {
	c.tag = n.table(c.table.Name)
	c.byIDTag = c.tag.byID()
	others := 0
	for _, a := range c.set {
		if !a.column.Key {
			others++
		}
	}
	if others > maxSetColumns {
		c.setTags = append(c.setTags, c.tag.set("*"))
	}
	for _, a := range c.set {
		if a.column.Key || others <= maxSetColumns {
			c.setTags = append(c.setTags, c.tag.set(a.column.Name))
		}
	}
}

type assignment struct {
	column *catalog.Column
	values []sqltext.Value
}

var anyValue = []sqltext.Value{{Kind: sqltext.Expression}}

func (p *planner) addShape(t *catalog.Table, s *sqltext.Shape) {
	c := change{table: t, verb: s.Verb, where: s.Where}
	var inserted []assignment
	ok := t.Columns != nil
	if ok && s.Verb == sqltext.Insert {
		if inserted, ok = insertedValues(t, s); ok {
			p.addChange(change{table: t, verb: sqltext.Insert, set: inserted}, nil)
		}
		if ok && s.Conflict == "" {
			return
		}
		// The row that an upsert updates has the value that conflicted.
		c.verb = sqltext.Update
		if values := valuesOf(inserted, t.Column(s.Conflict)); !t.Indirect {
			c.where = []sqltext.Condition{{Operator: sqltext.Equals, Column: s.Conflict, Values: values}}
		}
	}
	for _, a := range s.Set {
		column := t.Column(a.Column)
		switch {
		case column == nil:
			ok = false
		case a.Value.Kind == sqltext.Inserted:
			c.set = append(c.set, assignment{column, valuesOf(inserted, column)})
		case a.Value.Kind != sqltext.Unchanged:
			c.set = append(c.set, assignment{column, []sqltext.Value{a.Value}})
		}
	}
	if ok {
		p.addChange(c, nil)
	} else {
		p.write(t.Name)
	}
}

func valuesOf(set []assignment, column *catalog.Column) []sqltext.Value {
	for _, a := range set {
		if a.column == column && len(a.values) > 0 {
			return a.values
		}
	}
	return anyValue
}

// insertedValues returns the values of each key. One that stays NULL has none.
func insertedValues(t *catalog.Table, s *sqltext.Shape) (set []assignment, ok bool) {
	listed := s.Columns
	if listed == nil {
		for _, c := range t.Visible() {
			if c.Derived {
				return nil, false // databases differ on whether it has a place among the values
			}
			listed = append(listed, c.Name)
		}
	}
	if len(s.Rows) > maxRows ||
		slices.ContainsFunc(s.Rows, func(row []sqltext.Value) bool { return len(row) != len(listed) }) ||
		slices.ContainsFunc(listed, func(name string) bool { return t.Column(name) == nil }) {
		return nil, false
	}
	for _, c := range t.Columns {
		if !c.Key {
			continue
		}
		a := assignment{column: c}
		for i, name := range listed {
			for _, row := range s.Rows {
				if name == c.Name {
					a.values = append(a.values, row[i])
				}
			}
		}
		if a.values == nil && (c.HasDefault || !c.Nullable) {
			a.values = anyValue
		}
		set = append(set, a)
	}
	return set, true
}

// addChange adds c and what cascades from it. path is the tables through which c was reached.
func (p *planner) addChange(c change, path []*catalog.Table) {
	if c.table.Columns == nil || slices.Contains(path, c.table) || len(p.changes) > maxRows {
		p.write(c.table.Name)
		return
	}
	p.changes = append(p.changes, c)
	p.touch(c.table)
	for _, fk := range c.table.Cascades {
		referenced := c.table.Column(fk.Referenced)
		if fk.Referenced == "" {
			referenced = c.table.ID
		}
		switch {
		case c.verb == sqltext.Update && fk.OnUpdate != catalog.NoAction && c.maySet(referenced):
			p.write(fk.Table)
		case c.verb == sqltext.Delete && fk.OnDelete != catalog.NoAction:
			p.cascadeDelete(c, fk, referenced, append(path[:len(path):len(path)], c.table))
		}
	}
}

func (c *change) maySet(column *catalog.Column) bool {
	return column == nil || column.Derived || slices.ContainsFunc(c.set, func(a assignment) bool { return a.column == column })
}

func (p *planner) cascadeDelete(parent change, fk catalog.Cascade, referenced *catalog.Column, path []*catalog.Table) {
	child := change{table: p.catalog.Tables[fk.Table], verb: sqltext.Delete}
	if child.table == nil {
		p.writesAll = true
		return
	}
	column := child.table.Column(fk.Column)
	if column == nil || referenced == nil || !referenced.Key || referenced.Type != column.Type {
		p.write(fk.Table)
		return
	}
	for _, cond := range parent.where {
		if cond.Column == referenced.Name {
			cond.Column = column.Name
			child.where = append(child.where, cond)
		}
	}
	if fk.OnDelete == catalog.Reset {
		reset := anyValue
		if !column.HasDefault {
			reset = []sqltext.Value{{Kind: sqltext.Null}}
		}
		child.verb, child.set = sqltext.Update, []assignment{{column, reset}}
	}
	p.addChange(child, path)
}

// tags returns the tags of the rows that change, or nil if they cannot be told.
func (c *change) tags(args arguments) []string {
	tags, byID, known := make([]string, 0, 4), false, false
	if c.verb != sqltext.Insert {
		if tags, byID, known = c.appendOldKeys(tags, args); !known {
			return nil
		}
	}
	for _, a := range c.set {
		if a.column.Key {
			tags = a.appendNewKeys(tags, c.tag, args)
		}
	}
	if byID {
		tags = c.appendNulled(append(tags, c.setTags...), args)
	}
	return tags
}

// appendOldKeys adds the keys that the rows had, and reports whether the primary key or any
// key at all is among them.
func (c *change) appendOldKeys(tags []string, args arguments) (_ []string, byID, known bool) {
	open := make([]*catalog.Column, 0, 8)
	for _, column := range c.table.Columns {
		if !column.Key {
			continue
		}
		keys, ok := c.oldKeys(column, args)
		if !ok {
			open = append(open, column)
			continue
		}
		for _, k := range keys {
			tags = append(tags, c.tag.value(column.Name, k))
		}
		byID, known = byID || column == c.table.ID, true
	}
	if byID && len(open) > 0 {
		return append(tags, c.byIDTag), byID, known
	}
	for _, column := range open {
		tags = append(tags, c.tag.unknownValue(column.Name))
	}
	return tags, byID, known
}

func (c *change) oldKeys(column *catalog.Column, args arguments) ([]key, bool) {
	for _, cond := range c.where {
		if cond.Column == column.Name && (cond.Operator == sqltext.Equals || cond.Operator == sqltext.EqualsIn) {
			if keys, ok := args.keys(column, cond); ok {
				return keys, true
			}
		}
	}
	return nil, false
}

func (a assignment) appendNewKeys(tags []string, t tableTags, args arguments) []string {
	c := a.column
	for _, v := range a.values {
		value := args.resolve(v)
		k, known := keyOf(c, value)
		switch {
		case known && (k != key{} || !c.Generated):
			tags = append(tags, t.value(c.Name, k))
		case value == nil && c.Nullable && !c.Generated:
		case c.Unique:
			tags = append(tags, t.newValue(c.Name))
		default:
			tags = append(tags, t.unknownValue(c.Name))
		}
	}
	return tags
}

// appendNulled adds the columns that may become NULL.
func (c *change) appendNulled(tags []string, args arguments) []string {
	for _, a := range c.set {
		wasNull := slices.ContainsFunc(c.where, func(cond sqltext.Condition) bool {
			return cond.Operator == sqltext.IsNull && cond.Column == a.column.Name
		})
		if a.column.Nullable && !wasNull && slices.ContainsFunc(a.values, func(v sqltext.Value) bool { return mayBeNull(args.resolve(v)) }) {
			tags = append(tags, c.tag.nulled(a.column.Name))
		}
	}
	return tags
}
