package databases_test

import (
	"context"
	"database/sql"
	"fmt"
	"testing"

	oldgorm "github.com/jinzhu/gorm"
	"github.com/jmoiron/sqlx"
	gormmysql "gorm.io/driver/mysql"
	gormpostgres "gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	routecache "github.com/routecache/routecache/core"
)

// blog is the same few operations in each library. None passes a context.
type blog struct {
	page          func(slug string) (string, error)
	addArticle    func(slug string) error
	edit          func(slug, body string) error
	addComment    func(article uint) error
	deleteComment func(id uint) error
}

// exercise holds an article's page to all its own writes, and to none of another article's.
func (s *site) exercise(b blog) {
	t := s.t
	expect := func(step string, err error, want string, wantHit bool) {
		t.Helper()
		must(t, err)
		hit := true
		got, err := routecache.Fetch(background, s.engine, "page", func(context.Context) (string, error) {
			hit = false
			return b.page("one")
		})
		if got != want || hit != wantHit || err != nil {
			t.Errorf("after %s the page is %q (hit: %v, %v), want %q (hit: %v)", step, got, hit, err, want, wantHit)
		}
	}
	must(t, b.addArticle("one"))
	must(t, b.addComment(1))
	expect("the start", nil, " 1", false)
	expect("a new article", b.addArticle("two"), " 1", true)
	expect("an edit of that", b.edit("two", "x"), " 1", true)
	expect("a comment on that", b.addComment(2), " 1", true)
	expect("deleting that comment", b.deleteComment(2), " 1", true)
	expect("its own edit", b.edit("one", "new"), "new 1", false)
	expect("its own comment", b.addComment(1), "new 2", false)
	expect("deleting its own comment", b.deleteComment(1), "new 1", false)
}

func TestGORM(t *testing.T) {
	type Comment struct {
		gorm.Model
		ArticleID uint
	}
	type Article struct {
		gorm.Model
		Slug     string `gorm:"uniqueIndex;size:40"`
		Body     string
		Comments []Comment
	}
	each(t, []target{onPgx, onMariaDB, onMySQL}, func(t *testing.T, tg target) {
		for _, prepared := range []bool{false, true} {
			t.Run(fmt.Sprint("prepared=", prepared), func(t *testing.T) {
				s := newSite(t, tg)
				dialector := gormpostgres.New(gormpostgres.Config{Conn: s.db.(sqlPool).DB})
				if tg.dialect == mysql {
					dialector = gormmysql.New(gormmysql.Config{Conn: s.db.(sqlPool).DB})
				}
				db, err := gorm.Open(dialector, &gorm.Config{Logger: logger.Discard, PrepareStmt: prepared})
				must(t, err)
				must(t, db.AutoMigrate(&Article{}, &Comment{}))
				s.exercise(blog{
					page: func(slug string) (string, error) {
						var a Article
						err := db.Preload("Comments").First(&a, "slug = ?", slug).Error
						return fmt.Sprint(a.Body, " ", len(a.Comments)), err
					},
					addArticle: func(slug string) error { return db.Create(&Article{Slug: slug}).Error },
					edit: func(slug, body string) error {
						var a Article
						must(t, db.Preload("Comments").First(&a, "slug = ?", slug).Error)
						a.Body = body
						return db.Save(&a).Error
					},
					addComment:    func(article uint) error { return db.Create(&Comment{ArticleID: article}).Error },
					deleteComment: func(id uint) error { return db.Delete(&Comment{}, id).Error },
				})
			})
		}
	})
}

func TestJinzhuGORM(t *testing.T) {
	type Comment struct {
		oldgorm.Model
		ArticleID uint
	}
	type Article struct {
		oldgorm.Model
		Slug     string `gorm:"unique_index"`
		Body     string
		Comments []Comment
	}
	each(t, []target{onPq, onMariaDB, onMySQL, onSQLite}, func(t *testing.T, tg target) {
		s := newSite(t, tg)
		db, err := oldgorm.Open(map[string]string{postgres: "postgres", mysql: "mysql", sqlite: "sqlite3"}[tg.dialect], s.db.(sqlPool).DB)
		must(t, err)
		must(t, db.AutoMigrate(&Article{}, &Comment{}).Error)
		s.exercise(blog{
			page: func(slug string) (string, error) {
				var a Article
				err := db.Preload("Comments").Where(&Article{Slug: slug}).First(&a).Error
				return fmt.Sprint(a.Body, " ", len(a.Comments)), err
			},
			addArticle: func(slug string) error { return db.Create(&Article{Slug: slug}).Error },
			edit: func(slug, body string) error {
				var a Article
				must(t, db.Where(&Article{Slug: slug}).First(&a).Error)
				a.Body = body
				return db.Save(&a).Error
			},
			addComment:    func(article uint) error { return db.Create(&Comment{ArticleID: article}).Error },
			deleteComment: func(id uint) error { return db.Delete(&Comment{Model: oldgorm.Model{ID: id}}).Error },
		})
	})
}

var plainBlog = []string{
	"CREATE TABLE articles (id {serial}, slug varchar(40) UNIQUE, body varchar(40) DEFAULT '')",
	"CREATE TABLE comments (id {serial}, article_id int)",
}

func TestSqlx(t *testing.T) {
	type article struct {
		ID         int
		Slug, Body string
	}
	each(t, []target{onPgx, onMariaDB, onMySQL, onSQLite}, func(t *testing.T, tg target) {
		s := newSite(t, tg, plainBlog...)
		db := sqlx.NewDb(s.db.(sqlPool).DB, tg.driver)
		find := func(slug string) (a article) {
			must(t, db.Get(&a, db.Rebind("SELECT * FROM articles WHERE slug = ?"), slug))
			return a
		}
		s.exercise(blog{
			page: func(slug string) (string, error) {
				a, ids := find(slug), []int{}
				err := db.Select(&ids, db.Rebind("SELECT id FROM comments WHERE article_id = ?"), a.ID)
				return fmt.Sprint(a.Body, " ", len(ids)), err
			},
			addArticle: func(slug string) error {
				return failure(db.NamedExec("INSERT INTO articles (slug) VALUES (:slug)", []article{{Slug: slug}}))
			},
			edit: func(slug, body string) error {
				return failure(db.NamedExec("UPDATE articles SET body = :body WHERE id = :id", article{ID: find(slug).ID, Body: body}))
			},
			addComment: func(article uint) error {
				return failure(db.Exec(db.Rebind("INSERT INTO comments (article_id) VALUES (?)"), article))
			},
			deleteComment: func(id uint) error {
				text, args, err := sqlx.In("DELETE FROM comments WHERE id IN (?)", []uint{id, 99})
				must(t, err)
				return failure(db.Exec(db.Rebind(text), args...))
			},
		})
	})
}

func TestPreparedStatements(t *testing.T) {
	each(t, sqlDrivers, func(t *testing.T, tg target) {
		s := newSite(t, tg, plainBlog...)
		db := s.db.(sqlPool).DB
		prepare := func(text string) *sql.Stmt {
			stmt, err := db.Prepare(tg.spell(text))
			must(t, err)
			return stmt
		}
		find, comments := prepare("SELECT id, body FROM articles WHERE slug = ?"), prepare("SELECT id FROM comments WHERE article_id = ?")
		add, edit := prepare("INSERT INTO articles (slug) VALUES (?)"), prepare("UPDATE articles SET body = ? WHERE id = ?")
		comment, remove := prepare("INSERT INTO comments (article_id) VALUES (?)"), prepare("DELETE FROM comments WHERE id = ?")
		s.exercise(blog{
			page: func(slug string) (body string, err error) {
				id, n := 0, 0
				must(t, find.QueryRow(slug).Scan(&id, &body))
				rows, err := comments.Query(&id)
				must(t, err)
				for rows.Next() {
					n++
				}
				return fmt.Sprint(body, " ", n), rows.Err()
			},
			addArticle: func(slug string) error { return failure(add.Exec(slug)) },
			edit: func(slug, body string) error {
				var id sql.NullInt64
				tx, err := db.Begin()
				must(t, err)
				must(t, tx.Stmt(find).QueryRow(slug).Scan(&id, new(string)))
				must(t, failure(tx.Stmt(edit).Exec(body, id)))
				return tx.Commit()
			},
			addComment:    func(article uint) error { return failure(comment.Exec(article)) },
			deleteComment: func(id uint) error { return failure(remove.Exec(id)) },
		})
	})
}
