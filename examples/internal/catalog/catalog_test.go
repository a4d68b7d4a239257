package catalog_test

import (
	"context"
	"database/sql"
	"sync"
	"testing"
	"time"

	"github.com/routecache/routecache/examples/internal/catalog"
	"github.com/routecache/routecache/integration/testservers"
)

func open(t *testing.T, url string) *catalog.Catalog {
	t.Helper()
	db, err := catalog.Open(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

func TestNodesStartTogetherAndKeepData(t *testing.T) {
	url := testservers.Postgres(t)
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if db, err := catalog.Open(t.Context(), url); err != nil {
				t.Error(err)
			} else {
				db.Close()
			}
		})
	}
	wg.Wait()
	if _, err := open(t, url).SetPrice(t.Context(), 42, 7); err != nil {
		t.Fatal(err)
	}
	db := open(t, url)
	all, err := db.All(t.Context())
	if err != nil || len(all) != catalog.Size || all[41].Price != 7 || db.Queries() != 1 {
		t.Errorf("got %d products in %d queries (%v), want all in one and the changed price kept", len(all), db.Queries(), err)
	}
}

func TestConnectOpensThePool(t *testing.T) {
	url := testservers.Postgres(t)
	if err := open(t, url).Connect(t.Context(), 5); err != nil {
		t.Fatal(err)
	}
	observer, err := sql.Open("pgx", url)
	if err != nil {
		t.Fatal(err)
	}
	defer observer.Close()
	const others = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend' AND state = 'idle'"
	var connections int
	if err := observer.QueryRowContext(t.Context(), others).Scan(&connections); err != nil || connections != 5 {
		t.Errorf("the server has %d idle connections (%v), want 5", connections, err)
	}
}

func TestCategoriesByNameAreMigrated(t *testing.T) {
	url := testservers.Postgres(t)
	old, err := sql.Open("pgx", url)
	if err != nil {
		t.Fatal(err)
	}
	defer old.Close()
	if _, err := old.ExecContext(t.Context(), `
		CREATE TABLE products (id BIGINT PRIMARY KEY, name TEXT NOT NULL, category TEXT NOT NULL, price BIGINT NOT NULL, sold BIGINT NOT NULL);
		CREATE INDEX products_by_category ON products (category);
		INSERT INTO products VALUES (1, 'Kettle', 'kitchen', 7, 0)`); err != nil {
		t.Fatal(err)
	}
	got, err := open(t, url).InCategory(t.Context(), "kitchen")
	if err != nil || len(got) != 1 || got[0].Category != "kitchen" || got[0].Price != 7 {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestEmbeddedDataOutlivesCancelledQueries(t *testing.T) {
	db := open(t, "")
	for i := range 200 {
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*5*time.Microsecond)
		_, _ = db.All(ctx)
		cancel()
	}
	if p, err := db.SetPrice(t.Context(), 42, 7); err != nil || p.Price != 7 {
		t.Errorf("got %v, %v", p, err)
	}
}
