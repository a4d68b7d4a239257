package catalog

import (
	"regexp"
	"slices"
	"strings"

	"github.com/routecache/routecache/databases/internal/sqltext"
)

const (
	mySystem = ` NOT IN ('information_schema', 'performance_schema', 'mysql', 'sys')`

	myTables = `SELECT table_schema, table_name, table_type, engine FROM information_schema.tables WHERE table_schema` + mySystem

	myColumns = `SELECT table_schema, table_name, column_name, data_type, column_type, is_nullable,
			column_default IS NOT NULL AND column_default <> 'NULL', extra
		FROM information_schema.columns WHERE table_schema` + mySystem + ` ORDER BY ordinal_position`

	myIndexes = `SELECT table_schema, table_name, index_name, column_name
		FROM information_schema.statistics WHERE non_unique = 0 AND table_schema` + mySystem

	// The two are joined here, since MariaDB takes seconds to do it.
	myKeyColumns = `SELECT table_schema, table_name, constraint_name, column_name, referenced_table_name, referenced_column_name
		FROM information_schema.key_column_usage WHERE referenced_table_name IS NOT NULL AND table_schema` + mySystem
	myKeyRules = `SELECT constraint_schema, table_name, constraint_name, delete_rule, update_rule
		FROM information_schema.referential_constraints WHERE constraint_schema` + mySystem

	myViews    = `SELECT table_name, view_definition FROM information_schema.views WHERE table_schema` + mySystem
	myRoutines = `SELECT routine_name, routine_definition FROM information_schema.routines WHERE routine_schema` + mySystem
	myTriggers = `SELECT event_object_table, action_statement, action_timing
		FROM information_schema.triggers WHERE trigger_schema` + mySystem

	mySettings = `SHOW SESSION VARIABLES WHERE variable_name IN
		('autocommit', 'completion_type', 'sql_mode', 'tx_isolation', 'transaction_isolation')`
)

var myIntegerBits = map[string]int{"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32, "bigint": 64}

func (l *loader) loadMySQL() {
	l.loadMySQLTables()
	for _, r := range l.rows(8, myColumns) {
		l.addColumn(r[0], r[1], mysqlColumn(r[2], strings.ToLower(r[3]), r[4], r[5] == "YES", yes(r[6]), strings.ToLower(r[7])))
	}
	l.loadMySQLKeys()

	routines := l.rows(2, myRoutines)
	for _, r := range routines {
		l.function(r[0])
	}
	for _, r := range routines {
		l.function(r[0]).add(l.effects(l.mysqlCode(r[1])))
	}
	for _, r := range l.rows(2, myViews) {
		l.addView(r[0], l.effects(l.mysqlCode(r[1])))
	}
	for _, r := range l.rows(3, myTriggers) {
		// A node whose user may only read sees no trigger, and would trust the columns that it sets.
		code := l.mysqlCode(r[1])
		code.WholeRow = code.WholeRow || len(code.NewColumns) > 0
		l.addTrigger(r[0], code, r[2] == "BEFORE")
	}

	l.Settings = sqltext.Snapshots
	for _, r := range l.unrecordedRows(2, mySettings) {
		switch name, value := strings.ToLower(r[0]), r[1]; {
		case name == "autocommit" && value != "ON", name == "completion_type" && value == "CHAIN":
			l.Settings |= sqltext.ManualCommit
		case value == "READ-UNCOMMITTED":
			l.Settings |= sqltext.DirtyReads
		case strings.Contains(value, "NO_BACKSLASH_ESCAPES"):
			l.OddBackslash = true
		}
	}
}

// mysqlCode reads a definition, which is empty if the user may not see it.
func (l *loader) mysqlCode(text string) sqltext.Code {
	code := sqltext.ReadCode(l.dialect, text)
	code.Dynamic = code.Dynamic || text == ""
	return code
}

func (l *loader) loadMySQLTables() {
	grants := triggerGrants(slices.Concat(l.unrecordedRows(1, "SHOW GRANTS")...))
	for _, r := range l.rows(4, myTables) {
		t := l.table(r[1])
		switch engine := strings.ToLower(r[3]); {
		case r[2] == "VIEW":
			continue
		case engine == "innodb", engine == "rocksdb":
		case engine == "myisam", engine == "aria", engine == "memory", engine == "csv", engine == "archive":
			t.Immediate = true
		default: // such as MERGE or FEDERATED, which stand for other tables
			t.Immediate = true
			l.addView(t.Name, Effects{ReadsAll: true})
		}
		if r[2] != "BASE TABLE" { // a sequence, or a table that keeps its history
			l.coarse[t.Name] = true
			t.Sequence = t.Sequence || r[2] == "SEQUENCE"
		}
		if !slices.ContainsFunc(grants, func(g *regexp.Regexp) bool { return g.MatchString(r[0] + "\x00" + r[1]) }) {
			t.Indirect = true
			t.OnWrite.add(everything)
			l.Warning = "the user lacks the TRIGGER privilege on some tables, so their triggers are hidden and a write to one drops everything"
		}
	}
}

var grantLine = regexp.MustCompile("^GRANT .*?\\b(?:ALL PRIVILEGES|TRIGGER)\\b.*? ON (\\*|[`\"].+?[`\"])\\.(\\*|[`\"].+?[`\"]) TO ")

// triggerGrants returns patterns for the tables whose triggers the user may see, each of which
// is matched against a schema, a zero byte and a table.
func triggerGrants(lines []string) []*regexp.Regexp {
	wildcards := strings.NewReplacer(`\\_`, "_", `\\%`, "%", "_", ".", "%", ".*")
	pattern := func(name string) string {
		if name == "*" {
			return ".*"
		}
		return regexp.QuoteMeta(name[1 : len(name)-1])
	}
	var grants []*regexp.Regexp
	for _, line := range lines {
		if m := grantLine.FindStringSubmatch(line); m != nil {
			if g, err := regexp.Compile("^" + wildcards.Replace(pattern(m[1])) + "\x00" + pattern(m[2]) + "$"); err == nil {
				grants = append(grants, g)
			}
		}
	}
	return grants
}

func mysqlColumn(name, dataType, fullType string, nullable, hasDefault bool, extra string) Column {
	c := Column{Name: name, Nullable: nullable, Generated: strings.Contains(extra, "auto_increment")}
	c.HasDefault = hasDefault || c.Generated
	c.Derived = strings.Contains(extra, "on update") || strings.Contains(extra, " generated")
	switch bits := myIntegerBits[dataType]; {
	case bits > 0 && strings.Contains(fullType, "unsigned"):
		c.Type, c.Max = Integer, int64(uint64(1)<<min(bits, 63)-1)
	case bits > 0:
		c.Type, c.Min, c.Max = Integer, -1<<(bits-1), int64(uint64(1)<<(bits-1)-1)
	case dataType == "uuid":
		c.Type = UUID
	case strings.HasSuffix(dataType, "char"), strings.HasSuffix(dataType, "text"):
		c.Type = Text
	}
	return c
}

func (l *loader) loadMySQLKeys() {
	indexes := l.rows(4, myIndexes)
	widths := map[[3]string]int{}
	for _, r := range indexes {
		widths[[3]string(r)]++
	}
	for _, r := range indexes {
		alone := widths[[3]string(r)] == 1
		l.addIndex(r[0], r[1], r[3], alone, alone && r[2] == "PRIMARY")
	}
	rules := map[[3]string][]string{}
	for _, r := range l.rows(5, myKeyRules) {
		rules[[3]string(r)] = r[3:]
	}
	for _, r := range l.rows(6, myKeyColumns) {
		rule := rules[[3]string(r)]
		if rule == nil { // hidden from this user
			l.table(r[4]).OnWrite.add(Effects{Writes: []string{sqltext.Fold(r[1])}})
			continue
		}
		l.addForeignKey(r[0], r[1], r[3], r[4], r[5], rule[0], rule[1])
	}
}
