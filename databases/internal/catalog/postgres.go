package catalog

import (
	"regexp"

	"github.com/routecache/routecache/databases/internal/sqltext"
)

// The queries read only pg_catalog, which every role may, and take no lock on a user's table.
// They leave out temporary tables, which then count as unknown.
const (
	pgRelations = `WITH rel AS (
		SELECT c.oid, n.nspname, c.relname, c.relkind FROM pg_catalog.pg_class c
		JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema') `

	pgTables = pgRelations + `SELECT relname::text, relkind::text FROM rel`

	pgColumns = pgRelations + `SELECT nspname::text, relname::text, attname::text,
			CASE WHEN atttypid IN (20, 21, 23) THEN 'integer' WHEN atttypid = 2950 THEN 'uuid'
				WHEN atttypid IN (25, 1043) THEN 'text' ELSE '' END,
			(NOT attnotnull)::text, (atthasdef OR attidentity <> '')::text, (attgenerated <> '')::text
		FROM rel JOIN pg_catalog.pg_attribute ON attrelid = rel.oid
		WHERE attnum > 0 AND NOT attisdropped AND relkind <> 'S' ORDER BY rel.oid, attnum`

	pgIndexes = pgRelations + `SELECT nspname::text, relname::text, attname::text,
			(indisunique AND indisvalid AND indnkeyatts = 1 AND indpred IS NULL AND attnum = indkey[0]
				AND indcollation[0] = attcollation)::text,
			(indisprimary AND indnkeyatts = 1 AND attnum = indkey[0])::text
		FROM rel JOIN pg_catalog.pg_index ON indrelid = rel.oid
		JOIN pg_catalog.pg_attribute ON attrelid = rel.oid AND attnum = ANY (indkey) WHERE indisunique`

	pgForeignKeys = pgRelations + `SELECT child.nspname::text, child.relname::text, a.attname::text,
			parent.relname::text, b.attname::text, confdeltype::text, confupdtype::text
		FROM pg_catalog.pg_constraint CROSS JOIN LATERAL unnest(conkey, confkey) AS k(own, other)
		JOIN rel child ON child.oid = conrelid JOIN rel parent ON parent.oid = confrelid
		JOIN pg_catalog.pg_attribute a ON a.attrelid = conrelid AND a.attnum = k.own
		JOIN pg_catalog.pg_attribute b ON b.attrelid = confrelid AND b.attnum = k.other WHERE contype = 'f'`

	pgFamilies = pgRelations + `SELECT child.relname::text, parent.relname::text FROM pg_catalog.pg_inherits
		JOIN rel child ON child.oid = inhrelid JOIN rel parent ON parent.oid = inhparent`

	// Objects from 16384 up were not made by initdb.
	pgBuiltins = `SELECT DISTINCT proname::text FROM pg_catalog.pg_proc WHERE oid < 16384`

	// SQL cannot call a function that takes the type internal. Operators have them for the planner.
	pgFunctions = `SELECT proname::text, lanname::text, provolatile::text, prosrc, coalesce(extname::text, '')
		FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_language l ON l.oid = prolang
		LEFT JOIN pg_catalog.pg_depend d ON d.classid = 'pg_catalog.pg_proc'::regclass AND d.objid = p.oid AND d.deptype = 'e'
		LEFT JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid
		WHERE p.oid >= 16384 AND NOT 'pg_catalog.internal'::regtype = ANY (proargtypes)`

	pgTriggers = pgRelations + `SELECT relname::text, proname::text, lanname::text, prosrc, (tgtype & 3 = 3)::text
		FROM rel JOIN pg_catalog.pg_trigger ON tgrelid = rel.oid JOIN pg_catalog.pg_proc p ON p.oid = tgfoid
		JOIN pg_catalog.pg_language l ON l.oid = prolang WHERE NOT tgisinternal`

	// Each row is an object, when it runs, and a table or function that it uses. Built-in functions
	// are not in pg_depend, so those that matter are sought in the object's parsed tree.
	pgUses = pgRelations + `, users(classid, objid, owner, kind, tree) AS (
			SELECT 'pg_catalog.pg_rewrite'::regclass, r.oid, relname, CASE WHEN ev_type = '1' THEN 'view' ELSE 'rule' END, ev_action::text
				FROM pg_catalog.pg_rewrite r JOIN rel ON rel.oid = ev_class WHERE relkind <> 'm'
			UNION ALL SELECT 'pg_catalog.pg_policy'::regclass, p.oid, relname, 'policy', polqual::text
				FROM pg_catalog.pg_policy p JOIN rel ON rel.oid = polrelid
			UNION ALL SELECT 'pg_catalog.pg_attrdef'::regclass, a.oid, relname, 'write', adbin::text
				FROM pg_catalog.pg_attrdef a JOIN rel ON rel.oid = adrelid
			UNION ALL SELECT 'pg_catalog.pg_type'::regclass, t.oid, relname, 'write', typdefaultbin::text FROM pg_catalog.pg_type t
				JOIN pg_catalog.pg_attribute ON atttypid = t.oid JOIN rel ON rel.oid = attrelid WHERE typdefaultbin IS NOT NULL
			UNION ALL SELECT 'pg_catalog.pg_constraint'::regclass, c.oid, relname, 'write', conbin::text
				FROM pg_catalog.pg_constraint c JOIN rel ON rel.oid = conrelid WHERE contype = 'c'
			UNION ALL SELECT 'pg_catalog.pg_trigger'::regclass, t.oid, relname, 'write', tgqual::text
				FROM pg_catalog.pg_trigger t JOIN rel ON rel.oid = tgrelid WHERE NOT tgisinternal
			UNION ALL SELECT 'pg_catalog.pg_proc'::regclass, oid, proname, 'function',
				CASE WHEN prosrc = '' THEN to_jsonb(p) ->> 'prosqlbody' END FROM pg_catalog.pg_proc p WHERE oid >= 16384
			UNION ALL SELECT 'pg_catalog.pg_operator'::regclass, oid, '', 'always', NULL FROM pg_catalog.pg_operator WHERE oid >= 16384
			UNION ALL SELECT 'pg_catalog.pg_cast'::regclass, oid, '', 'always', NULL FROM pg_catalog.pg_cast WHERE oid >= 16384)
		SELECT DISTINCT owner::text, kind, coalesce(rel.relname::text, ''), coalesce(proname::text, '')
		FROM users JOIN pg_catalog.pg_depend d ON d.classid = users.classid AND d.objid = users.objid
		LEFT JOIN rel ON refclassid = 'pg_catalog.pg_class'::regclass AND rel.oid = refobjid
		LEFT JOIN pg_catalog.pg_proc p ON refclassid = 'pg_catalog.pg_proc'::regclass AND p.oid = refobjid
		UNION SELECT owner::text, kind, '', proname::text FROM users CROSS JOIN LATERAL regexp_matches(tree, ':funcid ([0-9]+)', 'g') AS call(id)
		JOIN pg_catalog.pg_proc p ON p.oid = id[1]::oid WHERE proname ~ '` + pgReadingNames + "|" + pgWritingNames + `'`

	// These built-in functions take the name of a table or the text of a query, or use large objects.
	pgReadingNames = `_to_xml|^ts_stat$|^ts_rewrite$|^lo_get$|^loread$|^currval$`
	pgWritingNames = `^lo_(put|unlink|truncate|import|from_bytea|creat)|^lowrite$`

	pgSettings = `SELECT current_setting('default_transaction_isolation'), current_setting('standard_conforming_strings')`
)

var (
	pgTypes   = map[string]Type{"integer": Integer, "uuid": UUID, "text": Text}
	pgActions = map[string]string{"c": "CASCADE", "n": "SET NULL", "d": "SET DEFAULT"}

	pgReadingBuiltin = regexp.MustCompile(pgReadingNames)
	pgWritingBuiltin = regexp.MustCompile(pgWritingNames)
	// The functions of these extensions touch no table, though some are volatile.
	pgPureExtension = regexp.MustCompile(`^(uuid-ossp|pgcrypto|pg_trgm|unaccent|citext|hstore|ltree|intarray|btree_gin|btree_gist|fuzzystrmatch|vector)$`)
)

func (l *loader) loadPostgres() {
	for _, r := range l.rows(2, pgTables) {
		switch l.table(r[0]); r[1] {
		case "v":
			l.addView(r[0], Effects{})
		case "S":
			l.table(r[0]).Sequence = true
		case "f": // a foreign table may be any table of this database
			l.addView(r[0], Effects{ReadsAll: true})
		}
	}
	for _, r := range l.rows(7, pgColumns) {
		l.addColumn(r[0], r[1], Column{Name: r[2], Type: pgTypes[r[3]], Nullable: yes(r[4]), HasDefault: yes(r[5]), Derived: yes(r[6])})
	}
	for _, r := range l.rows(5, pgIndexes) {
		l.addIndex(r[0], r[1], r[2], yes(r[3]), yes(r[4]))
	}
	for _, r := range l.rows(7, pgForeignKeys) {
		l.addForeignKey(r[0], r[1], r[2], r[3], r[4], pgActions[r[5]], pgActions[r[6]])
	}
	for _, r := range l.rows(2, pgFamilies) {
		child, parent := l.table(r[0]), l.table(r[1])
		l.coarse[child.Name], l.coarse[parent.Name] = true, true
		child.Indirect, parent.Indirect = true, true
		child.OnWrite.Writes = append(child.OnWrite.Writes, parent.Name)
		parent.OnWrite.Writes = append(parent.OnWrite.Writes, child.Name)
	}
	l.loadPostgresFunctions()
	for _, r := range l.rows(5, pgTriggers) {
		code := sqltext.Code{WholeRow: true}
		if r[2] == "plpgsql" {
			code = sqltext.ReadCode(l.dialect, r[3])
		}
		l.addTrigger(r[0], code, yes(r[4]))
		l.table(r[0]).OnWrite.add(Effects{Calls: []string{sqltext.Fold(r[1])}})
	}
	for _, r := range l.rows(4, pgUses) {
		l.addPostgresUse(r[0], r[1], sqltext.Fold(r[2]), sqltext.Fold(r[3]))
	}
	for _, r := range l.unrecordedRows(2, pgSettings) {
		if r[0] != "read committed" {
			l.Settings |= sqltext.Snapshots
		}
		l.OddBackslash = r[1] != "on"
	}
}

func (l *loader) loadPostgresFunctions() {
	for _, r := range l.unrecordedRows(1, pgBuiltins) {
		writes := pgWritingBuiltin.MatchString(r[0])
		l.function(r[0]).add(Effects{ReadsAll: writes || pgReadingBuiltin.MatchString(r[0]), WritesAll: writes})
	}
	functions := l.rows(5, pgFunctions)
	for _, r := range functions {
		l.function(r[0])
	}
	for _, r := range functions {
		f, language, volatility, source := l.function(r[0]), r[1], r[2], r[3]
		switch {
		case pgPureExtension.MatchString(r[4]):
		case (language == "sql" || language == "plpgsql") && source != "":
			f.add(l.effects(sqltext.ReadCode(l.dialect, source)))
		case volatility == "v":
			f.add(everything)
		case volatility == "s" && language != "sql": // pgUses has the tables of a parsed SQL body
			f.ReadsAll = true
		}
	}
}

func (l *loader) addPostgresUse(owner, kind, table, function string) {
	var e Effects
	if table != "" {
		e.Reads = []string{table}
	}
	if function != "" {
		e.Calls = []string{function}
	}
	switch kind {
	case "view":
		l.addView(owner, e)
	case "rule":
		l.table(owner).Indirect = true
		l.table(owner).OnWrite.add(everything)
	case "policy":
		// Which rows show may depend on any of their columns, and on other rows.
		l.coarse[sqltext.Fold(owner)] = true
		l.table(owner).OnRead.add(e)
	case "write":
		l.table(owner).OnWrite.add(Effects{Calls: e.Calls})
	case "function":
		l.function(owner).add(e)
	case "always":
		l.Always.add(e)
	}
}
