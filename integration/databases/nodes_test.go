package databases_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/integration/testservers"
	redisstore "github.com/routecache/routecache/stores/redis"
)

// trips sees every round trip that a Redis client makes.
type trips struct {
	mu    sync.Mutex
	sent  []string
	fails atomic.Bool
}

func (*trips) DialHook(next redis.DialHook) redis.DialHook { return next }

func (tr *trips) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if err := tr.note(cmd); err != nil {
			return err
		}
		return next(ctx, cmd)
	}
}

func (tr *trips) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if err := tr.note(cmds...); err != nil {
			return err
		}
		return next(ctx, cmds)
	}
}

func (tr *trips) note(cmds ...redis.Cmder) (err error) {
	var text string
	for _, cmd := range cmds {
		if text += fmt.Sprintf("%s", cmd.Args()); tr.fails.Load() {
			err = redis.ErrClosed
			cmd.SetErr(err)
		}
	}
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.sent = append(tr.sent, text)
	return err
}

func (tr *trips) during(do func()) []string {
	tr.mu.Lock()
	tr.sent = nil
	tr.mu.Unlock()
	do()
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.sent
}

// onRedis returns the site as a node on Redis, whose keys are those of all the test's nodes.
func (s *site) onRedis(hook *trips, opts ...routecache.EngineOption) *site {
	config, err := redis.ParseURL(server(s.t, "redis", testservers.Redis))
	must(s.t, err)
	client := redis.NewClient(config)
	s.t.Cleanup(func() { client.Close() })
	if hook != nil {
		client.AddHook(hook)
	}
	prefix := routecache.KeyPrefix(s.store)
	return s.node(newEngine(s.t, redisstore.New(client), append(opts, prefix, routecache.StoreTimeout(30*time.Second))...))
}

// TestNoReaderSeesARowOlderThanAWriteThatHasReturned races writers against readers on three nodes.
func TestNoReaderSeesARowOlderThanAWriteThatHasReturned(t *testing.T) {
	const rows, writesEach = 4, 40
	each(t, []target{onPgx, onPool, onMariaDB, onMySQL, onSQLite}, func(t *testing.T, tg target) {
		s := newSite(t, tg, "CREATE TABLE items (id int PRIMARY KEY, slug varchar(9) UNIQUE, shelf_id int, n int)",
			"INSERT INTO items VALUES (0, '0', 0, 0), (1, '1', 1, 0), (2, '2', 2, 0), (3, '3', 3, 0)")
		nodes := []*site{s.onRedis(nil), s.onRedis(nil), s.onRedis(nil)}
		var committed [rows]atomic.Int64
		var writers, readers sync.WaitGroup
		var over atomic.Bool
		var hits atomic.Int64
		progress := make(chan struct{})
		for row := range rows {
			writers.Go(func() {
				for n := range int64(writesEach) {
					db, text := nodes[int(n)%len(nodes)].db, "UPDATE items SET n = n + 1 WHERE "+[]string{"id", "shelf_id"}[n/2%2]+" = ?"
					if n%2 == 0 {
						s.exec(db, text, row)
					} else {
						tx, end := db.begin(t)
						s.exec(tx, text, row)
						must(t, end(true))
					}
					committed[row].Store(n + 1)
					for range 10 {
						<-progress
					}
				}
			})
		}
		for i := range 6 {
			readers.Go(func() {
				random, node := rand.New(rand.NewPCG(1, uint64(i))), nodes[i%len(nodes)]
				for !over.Load() {
					row := random.IntN(rows)
					read := []statement{
						q("SELECT n, id FROM items WHERE id = ?", row), q("SELECT n, id FROM items WHERE slug = ?", fmt.Sprint(row)),
						q("SELECT n, id FROM items WHERE shelf_id = ?", row), q("SELECT max(n), 0 FROM items WHERE id + 0 = ?", row),
					}[random.IntN(4)]
					least := committed[row].Load()
					got, hit, err := node.fetch(node.db, read, i%2 == 0)
					if n, _ := strconv.ParseInt(strings.Split(got, " ")[0], 10, 64); err != nil || n < least {
						t.Errorf("%v gave %q, %v after write %d had returned", read, got, err, least)
					}
					if hit {
						hits.Add(1)
					}
					select {
					case progress <- struct{}{}:
					default:
					}
				}
			})
		}
		writers.Wait()
		over.Store(true)
		readers.Wait()
		if t.Logf("%d hits", hits.Load()); hits.Load() < writesEach {
			t.Error("the cache was hardly used")
		}
	})
}

func TestNodesAgreeWhateverTheirDSNsSay(t *testing.T) {
	t.Run(postgres, func(t *testing.T) {
		s := newSite(t, onPq, twoTables...)
		reader := s.onRedis(nil)
		var schema string
		s.target = onPool
		s.dsn, schema, _ = strings.Cut(strings.Replace(s.dsn, "127.0.0.1", "localhost", 1), "&search_path=")
		worker := s.onRedis(nil)
		reader.changes(q(readB), func() { s.exec(worker.db, `UPDATE postgres.`+schema+`."b" SET n = 1 WHERE id = $1`, int16(1)) })
		reader.keeps([]statement{q(readB)}, "another row", func() { s.exec(worker.db, "UPDATE "+schema+".b SET n = 1 WHERE id = 2") })
	})
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		reader := s.onRedis(nil)
		host, rest, _ := strings.Cut(s.dsn, "/")
		database, _, _ := strings.Cut(rest, "?")
		s.dsn = host + "/?interpolateParams=true"
		worker := s.onRedis(nil)
		reader.changes(q(readB), func() { s.exec(worker.db, "UPDATE `"+database+"`.`b` SET n = 1 WHERE id = ?", "1") })
	})
}

func TestDDLOnOneNodeHoldsOnAllOnceItHasReturned(t *testing.T) {
	each(t, mysqlFamily, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		migrator, node := s.onRedis(nil), s.onRedis(nil)
		node.warm(q(readB))
		open, end := node.db.begin(t)
		s.exec(open, "SELECT 1")
		// Through the driver alone, so that only the store can tell the node.
		s.exec(s.bare, "CREATE TRIGGER t AFTER UPDATE ON a FOR EACH ROW "+bumpB)
		migrator.announceSchemaChange()
		node.changes(q(readB), func() {
			s.exec(open, bumpA)
			must(t, end(true))
		})
		node.changes(q(readB), func() { s.exec(node.db, bumpA) })
	})
}

// announceSchemaChange does what DDL in another process does to this one, whose own DDL would
// reach its nodes without the store.
func (s *site) announceSchemaChange() {
	must(s.t, s.engine.InvalidateTags(background, "sql/schema", "sql"))
	time.Sleep(200 * time.Millisecond) // how long a node trusts its catalogue
}

func TestDDLIsAnnouncedInTheStore(t *testing.T) {
	s := newSite(t, onSQLite).onRedis(nil)
	source, err := s.engine.NewSource("probe")
	must(t, err)
	version := func() uint64 {
		v, _, err := source.Version(background, "sql/schema")
		must(t, err)
		return v
	}
	before, began := version(), time.Now()
	if s.exec(s.db, "CREATE TABLE c (n int)"); version() == before || time.Since(began) < 200*time.Millisecond {
		t.Error("DDL must change the schema's version, and then outwait the other nodes' trust")
	}
}

func TestATableThatAnotherProgramMadeIsNoticed(t *testing.T) {
	each(t, targets, func(t *testing.T, tg target) {
		s := newSite(t, tg, twoTables...)
		s.warm(q(readB))
		s.exec(s.bare, "CREATE VIEW v AS SELECT * FROM b")
		read := q("SELECT * FROM v WHERE id = 1")
		s.changes(read, func() { s.exec(s.db, bumpB) })
		s.keeps([]statement{read}, "another table", func() { s.exec(s.db, bumpA) })
	})
}

func TestACommitAndAHitCostOneRoundTripEach(t *testing.T) {
	hook := new(trips)
	s := newSite(t, onSQLite, blogSchema...).onRedis(hook)
	commit := func() {
		tx, end := s.db.begin(t)
		s.exec(tx, "UPDATE articles SET title = 'x' WHERE id = 2")
		s.exec(tx, "INSERT INTO comments (article_id) VALUES (2)")
		must(t, end(true))
	}
	s.warm(commentsOf)
	// The least of several tries leaves out the node's own housekeeping.
	for name, do := range map[string]func(){"a commit": commit, "a hit": func() { s.check(commentsOf) }} {
		least := make([]string, 99)
		for range 20 {
			if sent := hook.during(do); len(sent) < len(least) {
				least = sent
			}
		}
		if len(least) != 1 {
			t.Errorf("%s takes %d round trips: %.100q", name, len(least), least)
		}
	}
}

func TestArgumentsStayOutOfTheStoreAndTheLog(t *testing.T) {
	const secret = 918273645
	var log bytes.Buffer
	hook := new(trips)
	s := newSite(t, onSQLite, blogSchema...).onRedis(hook, routecache.Logger(slog.New(slog.NewTextHandler(&log, nil))))
	sent := hook.during(func() {
		_, err := routecache.Fetch(background, s.engine, "key", func(ctx context.Context) (string, error) {
			return s.db.query(ctx, "SELECT * FROM comments WHERE article_id = ?", secret)
		})
		must(t, err)
		s.exec(s.db, fmt.Sprint("INSERT INTO favourites (article_id) VALUES (", secret, ")"))
		// A store that fails does not fail the write.
		hook.fails.Store(true)
		s.exec(s.db, "INSERT INTO articles (id, slug) VALUES (?, ?)", secret, fmt.Sprint(secret))
		hook.fails.Store(false)
	})
	must(t, s.engine.Close())
	all := strings.Join(sent, "") + log.String() + fmt.Sprint(s.engine.Stats())
	if !strings.Contains(all, "sql:comments/article_id=") || s.engine.Stats().InvalidationErrors == 0 {
		t.Fatal("the test saw no tag, or no failure")
	}
	if strings.Contains(all, fmt.Sprint(secret)) {
		t.Error("an argument is in the clear")
	}
}
