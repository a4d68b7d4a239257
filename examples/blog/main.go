// Blog is a small API on GORM whose cache follows its database. Two lines concern the cache,
// and none invalidates anything.
//
//	go run ./examples/blog
package main

import (
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
	sqlrc "github.com/routecache/routecache/databases/sql"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "where to listen")
	flag.Parse()
	log.Fatal(run(*addr))
}

func run(addr string) error {
	engine, err := routecache.New(memorystore.New(), routecache.TTL(time.Hour))
	if err != nil {
		return err
	}
	defer engine.Close()

	db, err := sqlrc.Open(engine, "sqlite", ":memory:") // was sql.Open
	if err != nil {
		return err
	}
	defer db.Close()
	blog, err := newBlog(db)
	if err != nil {
		return err
	}

	fmt.Printf(`Try these, and watch X-Cache:
  curl -u ann: -d '{"slug": "hello", "body": "Hello", "tags": ["go"]}' %[1]s/articles
  curl -i %[1]s/articles/hello
  curl -u bob: -X POST %[1]s/articles/hello/favourite
`, "http://"+addr)
	server := http.Server{Addr: addr, Handler: httprc.Middleware(engine)(blog), ReadHeaderTimeout: 10 * time.Second}
	return server.ListenAndServe()
}

func newBlog(db *sql.DB) (*http.ServeMux, error) {
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	orm, err := gorm.Open(sqlite.New(sqlite.Config{Conn: db}), &gorm.Config{Logger: logger.Discard, TranslateError: true})
	if err == nil {
		err = orm.AutoMigrate(&User{}, &Article{}, &Tag{}, &Comment{}, &Favourite{})
	}
	if err != nil {
		return nil, errors.Join(errors.New("the database cannot be set up"), err)
	}
	return routes(orm), nil
}
