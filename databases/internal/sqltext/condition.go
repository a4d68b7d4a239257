package sqltext

// ValueKind says where a [Value] comes from.
type ValueKind uint8

// The kinds of value.
const (
	Expression ValueKind = iota // anything that is not understood
	Null
	Integer   // Text is its digits
	String    // Text is its content
	Argument  // at Position, or else named Text
	Unchanged // the column is set to itself
	Inserted  // the column is set to what an upsert would have inserted
)

// Value is one operand.
type Value struct {
	Kind     ValueKind
	Text     string
	Position int
	// Cast is set if it is converted to an integer or a UUID.
	Cast bool
}

// Operator is the test in a [Condition].
type Operator uint8

// The operators.
const (
	Opaque   Operator = iota // it may look at any column
	Equals                   // the column equals one of the values
	EqualsIn                 // the column equals an element of the one value, an array
	IsNull
	Tests // it looks at that column alone
)

// Condition is one term of a conjunction.
type Condition struct {
	Operator Operator
	Column   string
	Values   []Value
}

// maxNesting is the depth of parentheses to which a conjunction is taken apart.
const maxNesting = 16

var (
	castWords = setOf("int integer bigint smallint int2 int4 int8 uuid")
	// These bind less tightly than AND, or use it for something else.
	notConjunctions = setOf("or xor case")
	comparisons     = setOf("= < > <= >= <> != like")
)

// where consumes the conditions up to the next clause. What looks like its keyword may be a
// column, so the rest must not undo the conjunction either.
func (ts *tokens) where(d Dialect, clauses wordSet) []Condition {
	list := ts.upTo(clauses)
	if !ts.isConjunction(d) {
		return []Condition{{}}
	}
	return appendConditions(nil, d, list, 0)
}

func (ts tokens) isConjunction(d Dialect) bool {
	return len(ts) == ts.find(func(t token) bool {
		return t.in(notConjunctions) || t.in(subqueryWords) || d == MySQL && (t.is("||") || t.is(":="))
	})
}

func appendConditions(list []Condition, d Dialect, ts tokens, depth int) []Condition {
	if depth > maxNesting || !ts.isConjunction(d) || len(ts.split(",")) > 1 {
		return append(list, Condition{})
	}
	bounds := 0 // of BETWEEN, still to come
	for _, term := range ts.split("and") {
		betweens := term.count(func(t token) bool { return t.is("between") })
		rest := term
		inner, grouped := rest.group()
		switch {
		case bounds > 0:
			bounds += betweens - 1
		case grouped && len(rest) == 0:
			list = appendConditions(list, d, inner, depth+1)
		default:
			list, bounds = append(list, condition(term)), betweens
		}
	}
	return list
}

func condition(ts tokens) Condition {
	if v := value(ts[:min(len(ts), 1)]); v.Kind != Expression && ts.at(1).is("=") {
		if column, ok := ts[2:].column(); ok {
			return Condition{Equals, column, []Value{v}}
		}
	}
	column, ok := ts.path()
	switch {
	case !ok:
	case ts.equals("is", "null"):
		return Condition{Operator: IsNull, Column: column}
	case len(ts) == 0, ts.equals("is", "not", "null"):
		return Condition{Operator: Tests, Column: column}
	case ts.accept("in"):
		return listCondition(Equals, column, ts)
	case ts.accept("=", "any"):
		return listCondition(EqualsIn, column, ts)
	case !ts[0].is(ts[0].text) || !comparisons[ts[0].text]:
	case ts[1:].equals("true"), ts[1:].equals("false"):
		return Condition{Operator: Tests, Column: column}
	case value(ts[1:]).Kind == Expression:
	case ts[0].is("="):
		return Condition{Equals, column, []Value{value(ts[1:])}}
	default:
		return Condition{Operator: Tests, Column: column}
	}
	return Condition{}
}

func listCondition(op Operator, column string, ts tokens) Condition {
	list, ok := ts.group()
	if !ok || len(ts) > 0 {
		return Condition{}
	}
	if n := len(list) - 2; op == EqualsIn && n > 0 && list[n:].equals("[", "]") {
		list = list[:n] // as in $1::bigint[]
	}
	c := Condition{op, column, values(list)}
	for _, v := range c.Values {
		if v.Kind == Expression {
			return Condition{}
		}
	}
	return c
}

func values(list tokens) []Value {
	var vs []Value
	for _, item := range list.split(",") {
		vs = append(vs, value(item))
	}
	return vs
}

func value(ts tokens) Value {
	var v Value
	if len(ts) == 3 && ts[1].is("::") && ts[2].in(castWords) {
		ts, v.Cast = ts[:1], true
	}
	if len(ts) != 1 {
		return Value{}
	}
	switch t := ts[0]; {
	case t.is("null"):
		v.Kind = Null
	case t.kind == integerLit:
		v.Kind, v.Text = Integer, t.text
	case t.kind == stringLit:
		v.Kind, v.Text = String, t.text
	case t.kind == parameter:
		v.Kind, v.Text, v.Position = Argument, t.text[1:], t.position
	}
	return v
}
