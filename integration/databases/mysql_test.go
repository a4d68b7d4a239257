package databases_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	memorystore "github.com/routecache/routecache/stores/memory"
)

// newUser makes a user, runs the statements, and returns the user's DSN. In the statements, {user}
// and {db} stand for the user and the database.
func (s *site) newUser(statements string) (dsn string) {
	s.t.Helper()
	user := fmt.Sprint("user", serial.Add(1))
	names := strings.NewReplacer("{user}", user+"@localhost", "{db}", s.truth(q("SELECT database()")))
	s.exec(s.bare, names.Replace("CREATE USER {user}; "+statements))
	s.t.Cleanup(func() { s.exec(s.bare, names.Replace("DROP USER {user}")) })
	return user + s.dsn[strings.Index(s.dsn, "@"):]
}

// asUser returns the site as a new user sees it, on an engine of its own.
func (s *site) asUser(statements string) *site {
	s.t.Helper()
	other := *s
	other.dsn = s.newUser(statements)
	return other.node(newEngine(s.t, memorystore.New()))
}

func TestAUserWhoCannotSeeTriggersIsStillRight(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s := newSite(t, tg, append(twoTables, "CREATE TRIGGER t AFTER UPDATE ON a FOR EACH ROW "+bumpB)...)
		for _, rights := range []string{"SELECT, UPDATE", "ALL"} {
			node := s.asUser("GRANT " + rights + " ON {db}.* TO {user}")
			node.changes(q(readB), func() { s.exec(node.db, bumpA) })
			if rights == "ALL" {
				node.keeps([]statement{q(readB)}, "another row", func() { s.exec(node.db, "UPDATE b SET n = n + 1 WHERE id = 2") })
			}
		}
	})
}

func TestAReaderWhoCannotSeeTriggersAgreesWithAWriterWhoCan(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s := newSite(t, tg, "CREATE TABLE c (id int PRIMARY KEY, owner_id int)",
			"CREATE TRIGGER t BEFORE INSERT ON c FOR EACH ROW SET NEW.owner_id = 7")
		writer := s.db
		s.db = s.open(t, s.engine, s.newUser("GRANT SELECT ON {db}.* TO {user}"))
		s.exec(writer, "INSERT INTO c VALUES (1, 0)")
		s.changes(q("SELECT * FROM c WHERE owner_id = 7"), func() { s.exec(writer, "INSERT INTO c (id) VALUES (2)") })
	})
}

func TestAGrantThatAnotherOverridesShowsNoTrigger(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s := newSite(t, tg, append(twoTables, myTrigger)...)
		node := s.asUser("GRANT ALL ON `test%`.* TO {user}; GRANT SELECT, UPDATE ON {db}.* TO {user}")
		node.changes(q(readB), func() { s.exec(node.db, bumpA) })
	})
}

func TestAPartialRevokeHidesTriggers(t *testing.T) {
	each(t, []target{onMySQL}, func(t *testing.T, tg target) {
		s := newSite(t, tg, append(twoTables, myTrigger, "SET GLOBAL partial_revokes = ON")...)
		t.Cleanup(func() { s.exec(s.bare, "SET GLOBAL partial_revokes = OFF") })
		for _, rights := range []string{
			"GRANT SELECT, UPDATE, TRIGGER ON *.* TO {user}; REVOKE TRIGGER ON {db}.* FROM {user}",
			"GRANT SELECT, UPDATE ON *.* TO {user}; GRANT TRIGGER ON `test%`.* TO {user}", // no longer a pattern
		} {
			node := s.asUser(rights)
			node.changes(q(readB), func() { s.exec(node.db, bumpA) })
		}
	})
}

func TestARoleMayShowTriggers(t *testing.T) {
	each(t, []target{onMySQL}, func(t *testing.T, tg target) {
		s := newSite(t, tg, append(twoTables, myTrigger)...)
		node := s.asUser("CREATE ROLE {db}role; GRANT ALL ON {db}.* TO {db}role; GRANT {db}role TO {user}; SET DEFAULT ROLE ALL TO {user}")
		node.changes(q(readB), func() { s.exec(node.db, bumpA) })
		node.keeps([]statement{q(readB)}, "another row", func() { s.exec(node.db, "UPDATE b SET n = n + 1 WHERE id = 2") })
	})
}

func TestCodeThatAUserMayRunButNotSeeIsStillRight(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s := newSite(t, tg, append(twoTables, "CREATE FUNCTION f() RETURNS int BEGIN "+bumpB+"; RETURN 1; END",
			"CREATE VIEW v AS SELECT f() AS n", "CREATE VIEW w AS SELECT * FROM b")...)
		for rights, call := range map[string]string{"SELECT, UPDATE, EXECUTE": "SELECT f()", "SELECT, UPDATE, SHOW VIEW": "SELECT * FROM v"} {
			node := s.asUser("GRANT TRIGGER, " + rights + " ON {db}.* TO {user}")
			node.changes(q(readB), func() { s.exec(node.db, call) })
			s.exec(node.db, bumpB)
			before, _, err := node.fetch(node.db, q("SELECT * FROM w"), true)
			must(t, err)
			s.exec(node.db, bumpB)
			if after, _, _ := node.fetch(node.db, q("SELECT * FROM w"), true); after == before {
				t.Errorf("with %s, the view stays %q", rights, after)
			}
		}
	})
}

func TestALimitOnResultsDoesNotCutTheCatalogueShort(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		for i, event := range []string{"INSERT", "DELETE", "INSERT", "DELETE"} {
			s.exec(s.bare, fmt.Sprintf("CREATE TRIGGER idle%d AFTER %s ON a FOR EACH ROW SET @x = 1", i, event))
		}
		s.exec(s.bare, "CREATE TRIGGER z AFTER UPDATE ON b FOR EACH ROW "+bumpA)
		s.dsn += "&sql_select_limit=2"
		node := s.node(newEngine(t, memorystore.New()))
		node.changes(q("SELECT * FROM a WHERE id = 1"), func() { s.exec(node.db, bumpB) })
	})
}

func TestReadingTheCatalogueLeavesTheSessionAsItWas(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		for _, settings := range []string{"autocommit=0", "sql_mode='ANSI,TRADITIONAL'", "sql_safe_updates=1", "charset=latin1"} {
			t.Run(settings, func(t *testing.T) {
				node := *s
				node.t, node.engine = t, newEngine(t, memorystore.New())
				conn, _ := s.open(t, node.engine, s.dsn+"&"+settings).conn(t)
				node.db = node.open(t, node.engine, s.dsn)
				node.exec(conn, "SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
				node.keeps([]statement{q(readB)}, "another table", func() { node.exec(conn, "BEGIN; "+bumpA+"; COMMIT") })
				// Now the user's next statement is a write.
				conn, _ = s.open(t, node.engine, s.dsn+"&"+settings).conn(t)
				node.changes(q(readB), func() {
					node.exec(conn, bumpB)
					node.exec(conn, "COMMIT")
				})
			})
		}
	})
}

// writeBeforeTheCatalogue leaves a write to b uncommitted, on a connection whose autocommit is off.
// The catalogue is not read before a statement that asks about the previous one.
func writeBeforeTheCatalogue(t *testing.T, tg target) (*site, client) {
	s := newSite(t, tg, twoTables...)
	conn, _ := s.open(t, s.engine, s.dsn+"&autocommit=0").conn(t)
	s.exec(conn, "UPDATE b SET n = 7 + 0 * row_count() WHERE id = 1")
	return s, conn
}

func TestReadingTheCatalogueEndsNoTransactionOfTheUsers(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s, conn := writeBeforeTheCatalogue(t, tg)
		s.exec(conn, bumpB)
		before := s.truth(q(readB))
		if s.exec(conn, "COMMIT"); before != "1 0" || s.truth(q(readB)) != "1 8" {
			t.Errorf("the row is %q before the commit and %q after", before, s.truth(q(readB)))
		}
	})
}

func TestAWriteMayComeBeforeAutocommitIsKnownToBeOff(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s, conn := writeBeforeTheCatalogue(t, tg)
		s.exec(conn, bumpA)
		s.changes(q(readB), func() { s.exec(conn, "COMMIT") })
	})
}

func TestACascadeMayReachATableThatItsWriterCannotSee(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		for _, more := range []string{"USAGE", "TRIGGER", "SELECT", "SELECT, TRIGGER"} {
			s := newSite(t, tg, blogSchema...)
			writer := s.open(t, s.engine, s.newUser("GRANT ALL ON {db}.articles TO {user}; GRANT "+more+" ON {db}.* TO {user}"))
			s.changes(commentsOf, func() { s.exec(writer, "DELETE FROM articles WHERE id = 1") })
			if more == "SELECT, TRIGGER" {
				s.keeps([]statement{favouriteSum}, "another table", func() { s.exec(writer, "DELETE FROM articles WHERE id = 2") })
			}
		}
	})
}

func TestAnotherSessionMayCommitAPreparedTransaction(t *testing.T) {
	each(t, []target{onMySQL}, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		writer, _ := s.db.conn(t)
		committer, _ := s.open(t, s.engine, s.dsn).conn(t)
		s.exec(committer, "SET autocommit = 0")
		for _, text := range []string{"XA START 'x'", bumpB, "XA END 'x'", "XA PREPARE 'x'"} {
			s.exec(writer, text)
		}
		s.changes(q(readB), func() { s.exec(committer, "XA COMMIT 'x'") })
	})
}

func TestMySQLsOwnSyntaxDropsNoOtherRow(t *testing.T) {
	each(t, []target{onMySQL}, func(t *testing.T, tg target) {
		s := newSite(t, tg, slices.Concat(twoTables, []string{
			"CREATE TABLE c (secret int INVISIBLE, id int PRIMARY KEY, slug varchar(9) UNIQUE, at datetime DEFAULT (now()), UNIQUE ((lower(slug))))",
			"INSERT INTO c (id, slug) VALUES (1, 'x')",
		})...)
		reads := []statement{q(readB), q(readB + " FOR SHARE"), q("SELECT * FROM c WHERE slug = 'x'"), q("TABLE a")}
		for _, write := range []string{
			"INSERT INTO b VALUES ROW(3, 0), ROW(4, 0)",
			"INSERT INTO c (id, slug) VALUES (2, 'y')", "INSERT INTO c VALUES (3, 'z', NULL)",
		} {
			s.keeps(reads, write, func() { s.exec(s.db, write) })
		}
	})
}

// The server spells a view in its own words, with functions that its author never wrote.
func TestReadingAViewDropsNothing(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		for i, list := range []string{
			"n REGEXP '1'", "sin(n), crc32(n), quarter(now())", "json_keys('{}'), stddev(n)", "CAST(n AS char(3)), concat('it''s', n)",
		} {
			t.Run(fmt.Sprint(i), func(t *testing.T) {
				s := newSite(t, tg, append(twoTables, "CREATE VIEW v AS SELECT "+list+" FROM a")...)
				s.keeps([]statement{q(readB), q("SELECT * FROM v")}, "a read", func() { s.exec(s.db, "SELECT * FROM v") })
			})
		}
	})
}

func TestARoutineInAnotherLanguageMayDoAnything(t *testing.T) {
	each(t, []target{onMySQL}, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		if strings.HasPrefix(s.truth(q("SELECT version()")), "8.") {
			t.Skip("JavaScript came with MySQL 9")
		}
		s.exec(s.db, "CREATE FUNCTION f() RETURNS int LANGUAGE JAVASCRIPT AS $$ return 1 $$")
		s.warm(q(readB))
		// Only the commercial edition can run it.
		if _ = s.db.exec(background, "SELECT f()"); s.check(q(readB)) {
			t.Error("its body was taken for SQL")
		}
	})
}
