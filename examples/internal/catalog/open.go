package catalog

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"strings"
	"sync/atomic"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
	_ "modernc.org/sqlite"             // the driver "sqlite"

	routecache "github.com/routecache/routecache/core"
	sqlrc "github.com/routecache/routecache/databases/sql"
)

// Size is how many products a new catalog has. Their ids start at 1, best seller first.
const Size = 1000

// Categories has the name of each category_id, from 0.
var Categories = []string{
	"audio", "bags", "bath", "bikes", "books", "camping", "coffee", "crafts", "fitness", "games",
	"garden", "kitchen", "lighting", "music", "office", "pets", "photo", "shoes", "tools", "toys",
}

// Open connects to PostgreSQL at url or, if that is empty, makes a SQLite database in
// memory. It seeds a catalog that has no products, and leaves any other as it is.
func Open(ctx context.Context, url string) (*Catalog, error) {
	driver := "pgx"
	if url == "" {
		driver, url = "sqlite", "file:/"+rand.Text()+"?vfs=memdb&_pragma=temp_store(memory)&_pragma=busy_timeout(10000)"
	}
	db, err := sql.Open(driver, url)
	if err != nil {
		return nil, fmt.Errorf("open the database: %w", err)
	}
	c := &Catalog{driver: driver, url: url, queries: new(atomic.Int64)}
	c.use(db)
	if c.Embedded() {
		// The data goes with the last connection, and the pool may close one whose query was cancelled.
		c.anchor, err = db.Conn(ctx)
	}
	if err == nil {
		err = c.seed(ctx)
	}
	if err != nil {
		c.Close()
		return nil, fmt.Errorf("open the database: %w", err)
	}
	return c, nil
}

// FollowedBy returns the same catalog on connections of its own, which engine follows. That is
// all the invalidation that the shop has. Close it before c.
func (c *Catalog) FollowedBy(engine *routecache.Engine) (*Catalog, error) {
	db, err := sqlrc.Open(engine, c.driver, c.url)
	if err != nil {
		return nil, fmt.Errorf("open the database: %w", err)
	}
	followed := &Catalog{driver: c.driver, url: c.url, queries: c.queries}
	followed.use(db)
	return followed, nil
}

func (c *Catalog) use(db *sql.DB) {
	connections := 16
	if c.Embedded() {
		connections = 2
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	c.db = db
}

// Connect limits the pool to n connections and opens them all, so that no query has to wait for
// a new one. It leaves an embedded database as it is.
func (c *Catalog) Connect(ctx context.Context, n int) error {
	if c.Embedded() {
		return nil
	}
	c.db.SetMaxOpenConns(n)
	for range n {
		conn, err := c.db.Conn(ctx)
		if err != nil {
			return fmt.Errorf("connect to the database: %w", err)
		}
		defer conn.Close() // held until the end, so that the next one is new
	}
	return nil
}

// Embedded reports whether the data belongs to this process alone.
func (c *Catalog) Embedded() bool { return c.driver == "sqlite" }

// String names the kind of database.
func (c *Catalog) String() string {
	if c.Embedded() {
		return "embedded SQLite"
	}
	return "PostgreSQL"
}

// Close closes the connections.
func (c *Catalog) Close() error {
	if c.anchor != nil {
		c.anchor.Close()
	}
	return c.db.Close()
}

func (c *Catalog) seed(ctx context.Context) error {
	tx, err := c.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it fails only once the transaction is over

	statements := []string{
		// Nodes that start together take turns: even IF NOT EXISTS can collide.
		"SELECT pg_advisory_xact_lock(hashtext('routecache shop'))",
		// A catalog may have its categories by name. Only an id can be followed by row.
		`DO $$ BEGIN IF EXISTS (SELECT FROM pg_attribute WHERE attrelid = to_regclass('products') AND attname = 'category') THEN
			ALTER TABLE products ALTER category TYPE BIGINT USING array_position('{` + strings.Join(Categories, ",") + `}'::text[], category) - 1;
			ALTER TABLE products RENAME category TO category_id;
		END IF; END $$`,
		`CREATE TABLE IF NOT EXISTS products (
			id BIGINT PRIMARY KEY, name TEXT NOT NULL, category_id BIGINT NOT NULL, price BIGINT NOT NULL, sold BIGINT NOT NULL)`,
		"CREATE INDEX IF NOT EXISTS products_by_category ON products (category_id)",
	}
	if c.Embedded() {
		statements = statements[2:]
	}
	for _, statement := range statements {
		if _, err := tx.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	var seeded bool
	if err := tx.QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM products)").Scan(&seeded); err != nil {
		return err
	}
	if seeded {
		return tx.Commit()
	}
	rows := make([]string, Size)
	for i := range rows {
		id := i + 1
		rows[i] = fmt.Sprintf("(%d, 'Product %[1]d', %d, %d, %d)", id, i%len(Categories), 2099+id*37%80*100, 1_000_000/id)
	}
	if _, err := tx.ExecContext(ctx, "INSERT INTO products (id, name, category_id, price, sold) VALUES "+strings.Join(rows, ", ")); err != nil {
		return err
	}
	return tx.Commit()
}
