package follow

import (
	"slices"

	"github.com/routecache/routecache/databases/internal/catalog"
	"github.com/routecache/routecache/databases/internal/sqltext"
)

// maxRows is how many rows of a table one statement or one transaction is followed by. Past it,
// the whole table counts.
const maxRows = 64

// rowRead is a query on one table that may be bound to a few of its rows.
type rowRead struct {
	table *catalog.Table
	shape *sqltext.Shape
	// idColumn is where the result has the primary key, or -1.
	idColumn int
	// width is how many columns the result has.
	width int
}

func newRowRead(t *catalog.Table, s *sqltext.Shape) *rowRead {
	if t == nil || t.Columns == nil {
		return nil
	}
	r := &rowRead{table: t, shape: s, idColumn: -1}
	for _, result := range s.Results {
		columns := []*catalog.Column{t.Column(result)}
		if result == "*" {
			columns = t.Visible()
		}
		if i := slices.Index(columns, t.ID); i >= 0 && t.ID != nil && s.RowForRow {
			r.idColumn = r.width + i
		}
		r.width += len(columns)
	}
	return r
}

// boundRead is a rowRead with its arguments, and with what has come back so far.
type boundRead struct {
	*rowRead
	// where is the index of the condition that picks the rows, on column, by keys. A unique
	// text has no keys.
	where  int
	column *catalog.Column
	keys   []key

	ids []key
	// idRows is how many rows' primary keys are in ids.
	idRows int64
}

// bind returns nil if no condition picks the rows.
func (r *rowRead) bind(args arguments) *boundRead {
	var best *boundRead
	for i, cond := range r.shape.Where {
		c := r.table.Column(cond.Column)
		if c == nil || cond.Operator != sqltext.Equals && cond.Operator != sqltext.EqualsIn {
			continue
		}
		if c.Key {
			if keys, ok := args.keys(c, cond); ok && (best == nil || !best.column.Key || c.Unique && !best.column.Unique) {
				best = &boundRead{rowRead: r, where: i, column: c, keys: keys}
			}
		} else if best == nil && r.idColumn >= 0 && picksOneText(c, cond, args) {
			best = &boundRead{rowRead: r, where: i, column: c}
		}
	}
	return best
}

// picksOneText reports whether at most one row can match. MySQL would compare a number with
// every text as a number.
func picksOneText(c *catalog.Column, cond sqltext.Condition, args arguments) bool {
	if !c.Unique || c.Type != catalog.Text || cond.Operator != sqltext.Equals || len(cond.Values) != 1 {
		return false
	}
	_, isText := args.resolve(cond.Values[0]).(string)
	return isText && !cond.Values[0].Cast
}

// addRow takes the primary key of a row of the result, in each form that it may have.
func (b *boundRead) addRow(forms ...any) {
	before := len(b.ids)
	for _, form := range forms {
		if text, ok := form.([]byte); ok {
			form = string(text)
		}
		if k, ok := keyOf(b.table.ID, plain(form)); ok && b.idRows < maxRows {
			b.ids = append(b.ids, k)
		}
	}
	if len(b.ids) > before {
		b.idRows++
	}
}

// tags returns what the result depends on, or nil if that is the whole table. rows is how many
// the caller got, or negative, and complete says that there were no more.
func (b *boundRead) tags(t tableTags, rows int64, complete bool) []string {
	identified := b.idColumn >= 0 && b.idRows == rows
	tags := []string{t.unknownRows()}
	if !b.column.Key {
		// While its row stays as it is, no other can have the same text.
		if !identified || rows != 1 {
			return nil
		}
		return append(b.appendIDs(tags, t), t.unknownValue(b.table.ID.Name))
	}

	tags = append(tags, t.unknownValue(b.column.Name))
	for _, k := range b.keys {
		tags = append(tags, t.value(b.column.Name, k))
	}
	foundAll := b.column.Unique && b.shape.RowForRow && rows == int64(len(b.keys))
	if b.column.Unique && !foundAll {
		tags = append(tags, t.newValue(b.column.Name))
	}
	switch {
	case b.column == b.table.ID || b.table.ID == nil:
		return tags
	case identified && foundAll:
		return b.appendIDs(tags, t)
	case identified:
		if entrances, ok := b.entrances(t, complete); ok {
			return append(b.appendIDs(tags, t), entrances...)
		}
	}
	return append(tags, t.byID())
}

func (b *boundRead) appendIDs(tags []string, t tableTags) []string {
	for _, id := range b.ids {
		tags = append(tags, t.value(b.table.ID.Name, id))
	}
	return tags
}

// entrances returns the tags of the writes by primary key that could bring in a row which has
// the key, but which another condition or the limit kept out.
func (b *boundRead) entrances(t tableTags, complete bool) (tags []string, ok bool) {
	var tested []string
	for i, cond := range b.shape.Where {
		switch c := b.table.Column(cond.Column); {
		case i == b.where:
		case c == nil || c.Derived:
			return nil, false
		case cond.Operator == sqltext.IsNull && c.Nullable:
			tags = append(tags, t.nulled(c.Name))
		default:
			tested = append(tested, c.Name)
		}
	}
	if b.shape.Limited || !complete {
		tested = append(tested, b.shape.OrderBy...)
	}
	for _, name := range tested {
		c := b.table.Column(name)
		if c == nil || c.Derived {
			return nil, false
		}
		if tags = append(tags, t.set(name)); !c.Key {
			tags = append(tags, t.set("*"))
		}
	}
	return tags, true
}
