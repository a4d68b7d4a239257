package databases_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/lib/pq"

	pgxrc "github.com/routecache/routecache/databases/pgx"
	sqlrc "github.com/routecache/routecache/databases/sql"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestTheDriverShowsThrough(t *testing.T) {
	each(t, sqlDrivers, func(t *testing.T, tg target) {
		s := newSite(t, tg, "CREATE TABLE c (a varchar(7) NOT NULL, b decimal(5, 2))", "INSERT INTO c VALUES ('x', 1.5)")
		describe := func(db *sql.DB) string {
			must(t, db.Ping())
			rows, err := db.Query("SELECT * FROM c")
			must(t, err)
			types, err := rows.ColumnTypes()
			must(t, errors.Join(err, rows.Close()))
			_, err = db.Exec("SELECT nonsense FROM c")
			text := fmt.Sprintf("%T %+v %+v %T %[4]v", db.Driver(), *types[0], *types[1], err)
			conn, err := db.Conn(background)
			must(t, err)
			defer conn.Close()
			must(t, conn.Raw(func(c any) error {
				_, resets := c.(driver.SessionResetter)
				_, validates := c.(driver.Validator)
				text += fmt.Sprintf(" %T %v %v", sqlrc.Unwrap(c), resets, validates)
				return nil
			}))
			return text
		}
		bare, err := sql.Open(tg.driver, s.dsn)
		must(t, err)
		defer bare.Close()
		if got, want := describe(s.db.(sqlPool).DB), describe(bare); got != want {
			t.Errorf("wrapped: %s\nbare:    %s", got, want)
		}
	})
}

func TestListsThatOnlyTheDriverUnderstands(t *testing.T) {
	for tg, list := range map[target]any{onPgx: []int32{1, 7}, onPool: []int64{1, 7}, onPq: pq.Array([]int64{1, 7})} {
		t.Run(tg.name, func(t *testing.T) {
			s, read := newSite(t, tg, twoTables...), q("SELECT * FROM b WHERE id = ANY(?::int[])", list)
			s.keeps([]statement{read}, "another row", func() { s.exec(s.db, "UPDATE b SET n = 1 WHERE id = 2") })
			s.changes(read, func() { s.exec(s.db, bumpB) })
		})
	}
}

func TestNamedArguments(t *testing.T) {
	for tg, args := range map[target][]any{
		onSQLite: {sql.Named("id", 1), sql.Named("n", 2)},
		onPool:   {pgx.QueryExecModeExec, pgx.NamedArgs{"id": 1, "n": 2}},
	} {
		t.Run(tg.name, func(t *testing.T) {
			s := newSite(t, tg, twoTables...)
			s.keeps([]statement{q("SELECT * FROM b WHERE id = 2")}, "another row", func() {
				s.changes(q(readB), func() { s.exec(s.db, "UPDATE b SET n = @n WHERE id = @id", args...) })
			})
		})
	}
}

func TestCopyThroughPq(t *testing.T) {
	s := newSite(t, onPq, twoTables...)
	s.changes(q("SELECT * FROM b WHERE id = 3"), func() {
		tx, err := s.db.(sqlPool).Begin()
		must(t, err)
		stmt, err := tx.Prepare(`COPY "b" (id, n) FROM STDIN`)
		must(t, err)
		must(t, errors.Join(failure(stmt.Exec(3, 3)), failure(stmt.Exec()), stmt.Close(), tx.Commit()))
	})
}

func TestPgxBatchesCopiesAndNamedStatements(t *testing.T) {
	s := newSite(t, onPool, twoTables...)
	pool, other := s.db.(pgxPool).Pool, []statement{q("SELECT * FROM a WHERE id = 2")}
	batch := func(texts ...string) *pgx.Batch {
		b := new(pgx.Batch)
		for _, text := range texts {
			b.Queue(text)
		}
		return b
	}
	conn, err := pool.Acquire(background)
	must(t, err)
	defer conn.Release()
	for name, write := range map[string]func() error{
		"a batch": func() error { return pool.SendBatch(background, batch(bumpA, readB, bumpB)).Close() },
		"a write after an empty batch": func() error {
			must(t, conn.SendBatch(background, batch()).Close())
			_, err := conn.Exec(background, bumpB)
			return err
		},
		"a batch that begins": func() error {
			must(t, conn.SendBatch(background, batch("BEGIN", bumpB)).Close())
			s.check(q(readB))
			_, err := conn.Exec(background, "COMMIT")
			return err
		},
		"a named statement": func() error {
			_, err := conn.Conn().Prepare(background, "rollback", "UPDATE b SET n = n + 1 WHERE id = $1")
			must(t, err)
			_, err = conn.Exec(background, "rollback", 1)
			return err
		},
	} {
		s.keeps(other, name, func() { s.changes(q(readB), func() { must(t, write()) }) })
	}
	s.keeps(other, "a copy", func() {
		s.changes(q("SELECT * FROM b WHERE id = 3"), func() {
			_, err := pool.CopyFrom(background, pgx.Identifier{"b"}, []string{"id"}, pgx.CopyFromRows([][]any{{3}}))
			must(t, err)
		})
	})
	s.keeps([]statement{q(readB)}, "a commit that was rolled back", func() {
		tx, end := s.db.begin(t)
		if s.exec(tx, bumpB); tx.exec(background, "SELECT 1/0") == nil || !errors.Is(end(true), pgx.ErrTxCommitRollback) {
			t.Fatal("the transaction did not fail")
		}
	})

	// A read in a batch counts like any other.
	read := batchReader{pgxClient{pool}, pool}
	for range 2 {
		got, _, err := s.fetch(read, q("SELECT n FROM b WHERE id = 1"), true)
		if want := s.truth(q("SELECT n FROM b WHERE id = 1")); got != want || err != nil {
			t.Errorf("the batch read %q, %v, want %q", got, err, want)
		}
		s.exec(s.db, bumpB)
	}
}

type batchReader struct {
	pgxClient
	pool *pgxpool.Pool
}

func (r batchReader) query(ctx context.Context, text string, args ...any) (string, error) {
	var n int
	b := new(pgx.Batch)
	b.Queue(text, args...).QueryRow(func(row pgx.Row) error { return row.Scan(&n) })
	err := r.pool.SendBatch(ctx, b).Close()
	return fmt.Sprint(n), err
}

type ownTracer struct{ seen []string }

func (t *ownTracer) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	t.seen = append(t.seen, data.SQL)
	return ctx
}

func (*ownTracer) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

func TestTrackKeepsTheUsersTracerAndWorksInEveryMode(t *testing.T) {
	s := newSite(t, onPool, blogSchema...)
	for i, mode := range []string{"cache_statement", "describe_exec", "exec", "simple_protocol"} {
		config, err := pgxpool.ParseConfig(s.dsn + "&default_query_exec_mode=" + mode)
		must(t, err)
		own := new(ownTracer)
		config.ConnConfig.Tracer = own
		must(t, pgxrc.Track(s.engine, config))
		p, err := pgxpool.NewWithConfig(background, config)
		must(t, err)
		defer p.Close()
		s.db = pgxPool{pgxClient{p}, p}
		must(t, s.engine.InvalidateAll(background))
		const edit = "UPDATE articles SET author_id = ? WHERE id = ?"
		s.keeps(firstPage, mode, func() { s.exec(s.db, edit, 10+i, 2) })
		s.changes(articleBySlug, func() { s.exec(s.db, edit, 10+i, 1) })
		if len(own.seen) == 0 || strings.Contains(strings.Join(own.seen, ""), "pg_catalog") {
			t.Errorf("the user's tracer saw %q", own.seen)
		}
	}
}

func TestConnectorWrapsAnyConnector(t *testing.T) {
	s := newSite(t, onPgx, twoTables...)
	config, err := pgx.ParseConfig(s.dsn)
	must(t, err)
	open := func(opts ...sqlrc.Option) pool {
		return s.sqlPool(t, sql.OpenDB(sqlrc.Connector(s.engine, stdlib.GetConnector(*config), opts...)), nil)
	}
	s.changes(q(readB), func() { s.exec(open(), bumpB) })
	s.keeps([]statement{q(readB)}, "another database", func() { s.exec(open(sqlrc.Name("other")), "UPDATE b SET n = n") })
}

func TestBadArgumentsAreRefusedClearly(t *testing.T) {
	engine := newEngine(t, memorystore.New())
	config, err := pgxpool.ParseConfig("postgres://127.0.0.1:1/")
	must(t, err)
	opening := func(_ *sql.DB, err error) error { return err }
	for want, err := range map[string]error{
		"sqlrc: the engine is nil": opening(sqlrc.Open(nil, "sqlite", "")),
		"unknown driver":           opening(sqlrc.Open(engine, "nonsense", "")),
		"colon or a slash":         opening(sqlrc.Open(engine, "sqlite", "", sqlrc.Name("a/b"))),
		"the connector is nil":     sql.OpenDB(sqlrc.Connector(engine, nil)).Ping(),
		"pgxrc: the engine is nil": pgxrc.Track(nil, config),
		"ParseConfig":              pgxrc.Track(engine, nil),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func failure(_ sql.Result, err error) error { return err }
