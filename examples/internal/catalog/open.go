package catalog

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"strings"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
	_ "modernc.org/sqlite"             // the driver "sqlite"
)

// Size is how many products a new catalog has. Their ids start at 1, best seller first.
const Size = 1000

// Categories are those of a new catalog.
var Categories = []string{
	"audio", "bags", "bath", "bikes", "books", "camping", "coffee", "crafts", "fitness", "games",
	"garden", "kitchen", "lighting", "music", "office", "pets", "photo", "shoes", "tools", "toys",
}

// Open connects to PostgreSQL at url or, if that is empty, makes a SQLite database in
// memory. It seeds a catalog that has no products, and leaves any other as it is.
func Open(ctx context.Context, url string) (*Catalog, error) {
	driver, connections := "pgx", 16
	if url == "" {
		driver, url, connections = "sqlite", "file:/"+rand.Text()+"?vfs=memdb&_pragma=temp_store(memory)", 2
	}
	db, err := sql.Open(driver, url)
	if err != nil {
		return nil, fmt.Errorf("open the database: %w", err)
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	c := &Catalog{db: db}
	if driver == "sqlite" {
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

// Embedded reports whether the data belongs to this process alone.
func (c *Catalog) Embedded() bool { return c.anchor != nil }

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
		`CREATE TABLE IF NOT EXISTS products (
			id BIGINT PRIMARY KEY, name TEXT NOT NULL, category TEXT NOT NULL, price BIGINT NOT NULL, sold BIGINT NOT NULL)`,
		"CREATE INDEX IF NOT EXISTS products_by_category ON products (category)",
	}
	if c.Embedded() {
		statements = statements[1:]
	}
	for _, statement := range statements {
		if _, err := tx.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	var seeded bool
	if err := tx.QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM products)").Scan(&seeded); err != nil || seeded {
		return err
	}
	rows := make([]string, Size)
	for i := range rows {
		id := i + 1
		rows[i] = fmt.Sprintf("(%d, 'Product %[1]d', '%s', %d, %d)", id, Categories[i%len(Categories)], 2099+id*37%80*100, 1_000_000/id)
	}
	if _, err := tx.ExecContext(ctx, "INSERT INTO products (id, name, category, price, sold) VALUES "+strings.Join(rows, ", ")); err != nil {
		return err
	}
	return tx.Commit()
}
