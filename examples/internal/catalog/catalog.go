// Package catalog is the shop's database. Its queries know nothing of the cache.
package catalog

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"sync/atomic"
)

// ErrNotFound says that there is no such product.
var ErrNotFound = errors.New("no such product")

// Product is one thing on sale. Its price is in cents.
type Product struct {
	ID       int64  `json:"id"`
	Name     string `json:"name"`
	Category string `json:"category"`
	Price    int64  `json:"price"`
}

// Catalog is safe for concurrent use.
type Catalog struct {
	db          *sql.DB
	driver, url string
	anchor      *sql.Conn // keeps an embedded database alive; nil on PostgreSQL
	queries     *atomic.Int64
}

const columns = "id, name, category_id, price"

// All lists every product.
func (c *Catalog) All(ctx context.Context) ([]Product, error) {
	return c.query(ctx, "SELECT "+columns+" FROM products ORDER BY id")
}

// Top lists the n best sellers, best first.
func (c *Catalog) Top(ctx context.Context, n int) ([]Product, error) {
	return c.query(ctx, "SELECT "+columns+" FROM products ORDER BY sold DESC, id LIMIT $1", n)
}

// InCategory lists a category's products, cheapest first.
func (c *Catalog) InCategory(ctx context.Context, name string) ([]Product, error) {
	return c.query(ctx, "SELECT "+columns+" FROM products WHERE category_id = $1 ORDER BY price, id", slices.Index(Categories, name))
}

// Product returns one product.
func (c *Catalog) Product(ctx context.Context, id int64) (Product, error) {
	return one(c.query(ctx, "SELECT "+columns+" FROM products WHERE id = $1", id))
}

// SetPrice changes a product's price and returns the product.
func (c *Catalog) SetPrice(ctx context.Context, id, price int64) (Product, error) {
	return one(c.query(ctx, "UPDATE products SET price = $1 WHERE id = $2 RETURNING "+columns, price, id))
}

// Queries counts the statements sent to the database since it was opened and seeded.
func (c *Catalog) Queries() int64 { return c.queries.Load() }

func (c *Catalog) query(ctx context.Context, statement string, args ...any) ([]Product, error) {
	c.queries.Add(1)
	rows, err := c.db.QueryContext(ctx, statement, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	products := []Product{}
	for rows.Next() {
		var p Product
		var category int
		if err := rows.Scan(&p.ID, &p.Name, &category, &p.Price); err != nil {
			return nil, err
		}
		if 0 <= category && category < len(Categories) {
			p.Category = Categories[category]
		}
		products = append(products, p)
	}
	return products, rows.Err()
}

func one(products []Product, err error) (Product, error) {
	if err != nil {
		return Product{}, err
	}
	if len(products) == 0 {
		return Product{}, ErrNotFound
	}
	return products[0], nil
}
