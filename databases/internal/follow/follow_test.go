package follow

import (
	"database/sql"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/routecache/routecache/databases/internal/catalog"
	"github.com/routecache/routecache/databases/internal/sqltext"
)

var id = &catalog.Column{Name: "id", Type: catalog.Integer, Min: math.MinInt64, Max: math.MaxInt64}

// Nodes of different releases invalidate each other's entries by these. Never change one.
func TestTagsStayTheSame(t *testing.T) {
	n := names("sql")
	table := n.table("a/b")
	number, _ := keyOf(id, int64(42))
	uuid, _ := parseUUID("00112233-4455-6677-8899-aabbccddeeff")
	got := strings.Join([]string{
		n.all(), n.anyWrite(), n.schema(), string(table), table.unknownRows(), table.byID(), table.value("c", number), table.value("c", uuid),
		table.unknownValue("c"), table.newValue("c"), table.set("c"), table.nulled("c"),
	}, " ")
	const want = "sql sql:* sql/schema sql:a_b sql:a_b/* sql:a_b/by-id sql:a_b/c=f7d10d05713c sql:a_b/c=a8faed6abbf3 " +
		"sql:a_b/c.unknown sql:a_b/c.new sql:a_b/c.set sql:a_b/c.null"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestOnlyCertainValuesAreKeys(t *testing.T) {
	type userID uint16
	seven := 7
	want, _ := keyOf(id, int64(7))
	for _, arg := range []any{7, int8(7), uint64(7), userID(7), &seven, "7", "007", sql.NullInt32{Int32: 7, Valid: true}, &sql.Null[string]{V: "7", Valid: true}} {
		if got, ok := keyOf(id, plain(arg)); !ok || got != want {
			t.Errorf("%#v is not the key 7", arg)
		}
	}
	for _, arg := range []any{
		7.0, true, []byte("7"), " 7", "7.0", "7e0", "0x7", "9007199254740993", uint64(math.MaxUint64), time.July, (*int)(nil), sql.NullInt32{}, nil,
	} {
		if _, ok := keyOf(id, plain(arg)); ok {
			t.Errorf("%#v passes for a key", arg)
		}
	}
}

func TestTheStatementCacheIsBoundedAndKeepsWhatIsUsed(t *testing.T) {
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	var c statementCache
	before, hot := heap(), c.get(sqltext.SQLite, "SELECT 1")
	for i := range 12_000 {
		c.get(sqltext.SQLite, fmt.Sprintf("INSERT INTO t VALUES (%d%s)", i, strings.Repeat(",1", i%60)))
		if c.get(sqltext.SQLite, "SELECT 1") != hot {
			t.Fatalf("the hot statement was lost after %d others", i)
		}
	}
	if grown := heap() - before; grown > 2*cacheBytes {
		t.Errorf("the cache holds %d bytes", grown)
	}
	runtime.KeepAlive(&c)
}

// FuzzPlan checks that no text panics on its way to tags, and that a write always has some.
func FuzzPlan(f *testing.F) {
	slug := &catalog.Column{Name: "slug", Type: catalog.Text, Unique: true}
	primary, foreign := *id, *id
	primary.Key, primary.Unique = true, true
	foreign.Name, foreign.Key, foreign.Nullable = "a_id", true, true
	seen := &snapshot{catalog: &catalog.Catalog{Tables: map[string]*catalog.Table{
		"a": {Name: "a", Columns: []*catalog.Column{&primary, slug}, ID: &primary, Cascades: []catalog.Cascade{
			{Table: "b", Column: "a_id", OnDelete: catalog.Reset, OnUpdate: catalog.Follow},
		}},
		"b": {Name: "b", Columns: []*catalog.Column{&primary, &foreign}, ID: &primary},
	}}}
	for _, text := range []string{
		"SELECT * FROM a WHERE slug = $2 AND id IS NULL ORDER BY id LIMIT 1", "SELECT id FROM b WHERE a_id = ANY($2) AND id IN (?, 2)",
		"INSERT INTO b (id, a_id) VALUES (?, NULL), (2, '3') ON CONFLICT (id) DO UPDATE SET a_id = excluded.a_id",
		"UPDATE a SET id = ?, slug = slug WHERE id = :n RETURNING *", "DELETE FROM a WHERE id IN (1, $1); CALL p()",
	} {
		f.Add(text, "{1,2}")
	}
	f.Fuzz(func(t *testing.T, text, arg string) {
		args := arguments{{Ordinal: 1, Value: int64(1)}, {Ordinal: 2, Value: arg}}
		for _, d := range []sqltext.Dialect{sqltext.Postgres, sqltext.MySQL, sqltext.SQLite} {
			st := newStatement(d, text)
			for _, under := range []*snapshot{nil, seen} {
				p := st.planFor("sql", under)
				w := p.writeSet("sql", args)
				for _, s := range st.script.Statements {
					if s.Kind == sqltext.Write && w.empty() {
						t.Errorf("dialect %d invalidates nothing for %q", d, text)
					}
				}
				if p.rows == nil {
					continue
				}
				if b := p.rows.bind(args); b != nil {
					b.addRow(arg)
					b.tags("sql:t", 1, true)
				}
			}
		}
	})
}
