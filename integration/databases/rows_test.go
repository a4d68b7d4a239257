package databases_test

import (
	"fmt"
	"strings"
	"testing"
)

var blogSchema = []string{
	"CREATE TABLE articles (id {serial}, slug varchar(40) UNIQUE, author_id int, title text, deleted_at int)",
	"CREATE TABLE comments (id {serial}, article_id int, body text, deleted_at int, FOREIGN KEY (article_id) REFERENCES articles (id) ON DELETE CASCADE)",
	"CREATE TABLE favourites (id {serial}, article_id int, user_id int, deleted_at int)",
	"INSERT INTO articles (slug, author_id, title) VALUES ('one', 1, 'One'), ('two', 1, 'Two'), ('three', 2, 'Three')",
	"INSERT INTO comments (article_id, body) VALUES (1, 'a'), (2, 'b'), (2, 'c'), (1, 'd')",
	"INSERT INTO favourites (article_id, user_id) VALUES (1, 1), (2, 1)",
}

var (
	articleByID   = q("SELECT * FROM articles WHERE articles.id = ? AND articles.deleted_at IS NULL ORDER BY articles.id LIMIT 1", 1)
	articleBySlug = q("SELECT * FROM articles WHERE slug = ? AND deleted_at IS NULL ORDER BY id LIMIT 1", "one")
	commentsOf    = q("SELECT * FROM comments WHERE article_id = ? AND deleted_at IS NULL ORDER BY id", 1)
	commentsIn    = q("SELECT * FROM comments WHERE id IN (?, ?) AND deleted_at IS NULL ORDER BY id", 1, 4)
	favouriteSum  = q("SELECT count(*) FROM favourites WHERE article_id = ? AND deleted_at IS NULL", 1)

	firstPage = []statement{articleByID, articleBySlug, commentsOf, commentsIn, favouriteSum}
)

func TestAPageSurvivesWritesToOtherRows(t *testing.T) {
	each(t, targets, func(t *testing.T, tg target) {
		s := newSite(t, tg, blogSchema...)
		for _, write := range []statement{
			q("UPDATE articles SET title = ? WHERE id = ?", "2", 2),
			q("UPDATE articles SET slug = ?, author_id = ?, title = ?, deleted_at = ? WHERE deleted_at IS NULL AND id = ?", "2", 1, "II", nil, 2),
			q("INSERT INTO articles (slug, author_id) VALUES (?, ?)", "four", 1),
			q("INSERT INTO comments (article_id, body) VALUES (?, ?)", 2, "e"),
			q("UPDATE comments SET body = ? WHERE id = ?", "B", 2),
			q("UPDATE comments SET deleted_at = ? WHERE id = ? AND deleted_at IS NULL", 5, 2),
			q("DELETE FROM comments WHERE id = ?", 3),
			q("INSERT INTO favourites (article_id, user_id) VALUES (?, ?)", 3, 1),
			q("UPDATE favourites SET deleted_at = ? WHERE article_id = ? AND user_id = ? AND deleted_at IS NULL", 5, 2, 1),
			q("UPDATE articles SET deleted_at = ? WHERE id = ?", 5, 3),
			q("UPDATE articles SET title = 'none' WHERE title = 'no such title'"),
		} {
			s.keeps(firstPage, write.String(), func() { s.exec(s.db, write.text, write.args...) })
		}
		s.keeps([]statement{articleByID, articleBySlug, commentsOf}, "a cascade", func() { s.exec(s.db, "DELETE FROM articles WHERE id = ?", 2) })
		s.keeps(firstPage, "a rollback", func() {
			tx, end := s.db.begin(t)
			s.exec(tx, "DELETE FROM articles")
			must(t, end(false))
		})
	})
}

func TestAPageFallsWithItsOwnRows(t *testing.T) {
	each(t, targets, func(t *testing.T, tg target) {
		s := newSite(t, tg, blogSchema...)
		for _, step := range [][2]statement{
			{articleBySlug, q("UPDATE articles SET title = ? WHERE id = ?", "1", 1)},
			{articleByID, q("UPDATE articles SET title = ? WHERE slug = ?", "I", "one")},
			{articleBySlug, q("UPDATE articles SET title = ? WHERE author_id = ?", "i", 1)},
			{q("SELECT * FROM articles WHERE slug = ?", "new"), q("UPDATE articles SET slug = ? WHERE id = ?", "new", 3)},
			{q("SELECT * FROM articles WHERE id = ?", 4), q("INSERT INTO articles (slug) VALUES (?)", "four")},
			{q("SELECT * FROM articles WHERE id = ?", 40), q("UPDATE articles SET id = ? WHERE id = ?", 40, 4)},
			{commentsOf, q("UPDATE comments SET article_id = ? WHERE id = ?", 1, 2)},
			{commentsOf, q("UPDATE comments SET article_id = article_id - 1 WHERE id = ?", 3)},
			{commentsOf, q("UPDATE comments SET deleted_at = ? WHERE id = ?", 5, 2)},
			{commentsOf, q("UPDATE comments SET deleted_at = ? WHERE id = ?", nil, 2)},
			{favouriteSum, q("DELETE FROM favourites WHERE id = ?", 1)},
			{commentsIn, q("DELETE FROM articles WHERE id = ?", 1)},
		} {
			s.changes(step[0], func() { s.exec(s.db, step[1].text, step[1].args...) })
		}
	})
}

// The manual gives these tags.
func TestAnotherProgramsWriteCanBeInvalidatedByHand(t *testing.T) {
	s := newSite(t, onSQLite, append(twoTables, "CREATE VIRTUAL TABLE f USING fts5(n, content = 'b', content_rowid = 'id')")...)
	for _, tags := range [][]string{{"sql:b", "sql:b/*", "sql:*"}, {"sql"}} {
		for _, read := range []string{readB, "SELECT max(n) FROM b", "SELECT * FROM f"} {
			s.changes(q(read), func() {
				s.exec(s.bare, bumpB)
				must(t, s.engine.InvalidateTags(background, tags...))
			})
		}
	}
}

func TestRowsAreToldByUUID(t *testing.T) {
	const one, two = "aaaaaaaa-0000-4000-8000-00000000000a", "bbbbbbbb-0000-4000-8000-00000000000b"
	each(t, []target{onPgx, onPq, onPool, onMariaDB}, func(t *testing.T, tg target) {
		s := newSite(t, tg, "CREATE TABLE users (id uuid PRIMARY KEY, name varchar(9) UNIQUE, n int)",
			"INSERT INTO users VALUES ('"+one+"', 'a', 0), ('"+two+"', 'b', 0)")
		reads := []statement{q("SELECT * FROM users WHERE id = ?", one), q("SELECT * FROM users WHERE name = ?", "a")}
		const bump = "UPDATE users SET n = n + 1 WHERE id = ?"
		s.keeps(reads, "another user", func() { s.exec(s.db, bump, two) })
		for _, read := range reads {
			s.changes(read, func() { s.exec(s.db, bump, strings.ToUpper(one)) })
			s.changes(read, func() { s.exec(s.db, bump, strings.ReplaceAll(one, "-", "")) })
		}
	})
}

func TestManyRowsCollapseIntoTheirTable(t *testing.T) {
	s := newSite(t, onSQLite, "CREATE TABLE items (id {serial}, shelf_id int, n int)",
		"WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM c WHERE i < 2000) INSERT INTO items SELECT i, 1, 0 FROM c")
	ids := make([]string, 1500)
	for i := range ids {
		ids[i] = fmt.Sprint(i + 1)
	}
	list := strings.Join(ids, ", ")
	s.changes(q("SELECT max(n) FROM items WHERE id IN ("+list+")"), func() { s.exec(s.db, "UPDATE items SET n = 1 WHERE id = 1400") })
	s.changes(q("SELECT * FROM items WHERE shelf_id = 1"), func() { s.exec(s.db, "UPDATE items SET n = 2 WHERE id = 1900") })
	one := q("SELECT * FROM items WHERE id = 300")
	s.changes(one, func() { s.exec(s.db, "UPDATE items SET n = 3 WHERE id IN ("+list+")") })
	s.changes(one, func() {
		tx, end := s.db.begin(t)
		for id := range 400 {
			s.exec(tx, "UPDATE items SET n = 4 WHERE id = ?", id)
		}
		must(t, end(true))
	})
}
