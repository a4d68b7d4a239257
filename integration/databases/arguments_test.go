package databases_test

import (
	"context"
	"database/sql"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/lib/pq"

	routecache "github.com/routecache/routecache/core"
)

func TestAKeyMeetsItselfInEverySpelling(t *testing.T) {
	type rowID int16
	one := 1
	common := []statement{
		q("id = ?", 1), q("id = ?", "1"), q("id = ?", "+01"), q("id = ?", " 1"), q("id = ?", 1.0), q("id = ?", uint64(1)),
		q("id = ?", rowID(1)), q("id = ?", &one), q("id = ?", sql.NullInt64{Int64: 1, Valid: true}),
		q("id IN (?, ?)", nil, 1), q("id = 01"), q("id = 1.0"), q("id = '1'"), q("1 = b.ID"), q("id = 2 - 1"),
		q("id = /* 2 */ 1 -- AND id = 2"), q("NOT id = 2"), q("id = 2 AND n < 0 OR id = 1"), q("NOT (id = 2 AND n = 0)"),
	}
	viaPgx := []statement{
		q("id = ANY(?)", []int32{1}), q("id = ANY(?)", []*int{nil, &one}), q("id = ?", pgtype.Int4{Int32: 1, Valid: true}),
		q("id = @id", pgx.NamedArgs{"id": 1}), q("id = ?", pgx.QueryExecModeSimpleProtocol, 1),
	}
	viaMySQL := []statement{q("id = ?", true), q("id = ?", "1e0"), q("id = ?", []byte("1")), q("id = 0x01"), q("id = 2 XOR n >= 0")}
	own := map[target][]statement{
		onPgx: viaPgx, onPool: viaPgx, onMariaDB: viaMySQL, onMySQL: viaMySQL,
		onPq: {q("id = ANY(?)", pq.Array([]string{"1"})), q("id = ANY('{ 1 }')"), q("id = ?", []byte("1"))},
		onSQLite: {
			q("id = ?", true), q("id = ?", "1.0"), q("id = ?2 AND n > ?1", -1, 1), q("id == 1"),
			q("id = :id AND n > @n", sql.Named("n", -1), sql.Named("id", 1)),
		},
	}
	each(t, targets, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		for _, where := range append(own[tg], common...) {
			s.changes(q(readB), func() { s.exec(s.db, "UPDATE b SET n = n + 1 WHERE "+where.text, where.args...) })
			read := q("SELECT * FROM b WHERE "+where.text, where.args...)
			for range 2 { // the bare pool's driver may not take these arguments
				_, _, err := s.fetch(s.db, read, true)
				must(t, err)
			}
			s.exec(s.db, bumpB)
			if got, _, err := s.fetch(s.db, read, true); err != nil || got != s.truth(q(readB)) {
				t.Errorf("%v gives %q, %v, want %q", read, got, err, s.truth(q(readB)))
			}
		}
	})
}

func TestRowsThatWereNotReadMayMoveToTheFront(t *testing.T) {
	each(t, sqlDrivers, func(t *testing.T, tg target) {
		s := newSite(t, tg, blogSchema...)
		for _, want := range []int{4, 1} {
			got, err := routecache.Fetch(background, s.engine, "first", func(ctx context.Context) (id int, err error) {
				err = s.db.(sqlPool).QueryRowContext(ctx, "SELECT id FROM comments WHERE article_id = 1 ORDER BY body DESC").Scan(&id)
				return id, err
			})
			if err != nil || got != want {
				t.Fatalf("the first is %d, %v, want %d", got, err, want)
			}
			s.exec(s.db, "UPDATE comments SET body = 'z' WHERE id = 1")
		}
	})
}

func TestAWriteThatFoundNoRowCountsAsARead(t *testing.T) {
	each(t, sqlDrivers, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		visit := func() string {
			found, err := routecache.Fetch(background, s.engine, "visit", func(ctx context.Context) (string, error) {
				result, err := s.db.(sqlPool).ExecContext(ctx, "UPDATE b SET n = n + 1 WHERE id = 3")
				must(t, err)
				n, err := result.RowsAffected()
				return fmt.Sprint(n), err
			})
			must(t, err)
			return found
		}
		before := visit()
		s.exec(s.db, "INSERT INTO b VALUES (3, 0)")
		if after := visit(); before != "0" || after != "1" {
			t.Errorf("it found %s rows and then %s, want 0 and 1", before, after)
		}
	})
}
