package routecache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/values"
)

// InvalidateRoute drops the responses under each path or pattern, on every host
// and node. "/users" drops /users with any query and all beneath it. "/users/:id"
// and "/users/{id}" drop what that pattern and the patterns beneath it matched. "/"
// drops every response. The engine knows no list of routes, so one that matches
// nothing is no error. "/users/42/posts/:id" is such a one, since no router has it.
//
// It costs the same however many entries it drops. It runs to its end even if ctx
// has ended. If the store fails it returns the error, but the invalidation holds
// on this node and is retried until it lands.
func (e *Engine) InvalidateRoute(ctx context.Context, routes ...string) error {
	ids, err := e.routeScopes(routes)
	if err != nil {
		return err
	}
	return e.cache.Invalidate(stats.WithAuthor(ctx, "", "InvalidateRoute"), ids, false)
}

func (e *Engine) routeScopes(routes []string) ([]scope.ID, error) {
	var ids []scope.ID
	for _, route := range routes {
		if !strings.HasPrefix(route, "/") {
			return nil, fmt.Errorf("routecache: the route %q does not start with a slash", route)
		}
		ids = append(ids, e.cache.Space.Route(nil, route)...)
	}
	return ids, nil
}

// InvalidateTags drops the responses and values that have any of the tags. It is
// otherwise like [Engine.InvalidateRoute].
func (e *Engine) InvalidateTags(ctx context.Context, tags ...string) error {
	if slices.Contains(tags, "") {
		return errors.New("routecache: a tag is empty")
	}
	return e.cache.InvalidateTags(ctx, tags)
}

// InvalidateKeys drops the values under keys, with their further keys from [AddKeys] and all
// that was built from them. It defeats loads of them that are in progress, and is otherwise
// like [Engine.InvalidateRoute].
func (e *Engine) InvalidateKeys(ctx context.Context, keys ...string) error {
	if err := values.CheckKeys(keys...); err != nil {
		return err
	}
	return e.cache.Invalidate(stats.WithAuthor(ctx, "", "InvalidateKeys"), lists.Map(keys, e.cache.Space.Value), true)
}

// InvalidateAll drops every response and every value. It is otherwise like
// [Engine.InvalidateRoute].
func (e *Engine) InvalidateAll(ctx context.Context) error {
	return e.cache.Invalidate(stats.WithAuthor(ctx, "", "InvalidateAll"), []scope.ID{e.cache.Space.Responses(), e.cache.Space.Values()}, false)
}

// InvalidateTable drops all that has read a table of a followed database, as a write to unknown
// rows of it would. It returns an error if there is no such table, and is otherwise like
// [Engine.InvalidateRoute]. Where several databases have the table, it is dropped in each.
func (e *Engine) InvalidateTable(ctx context.Context, table string) error {
	return e.invalidateRows(stats.WithAuthor(ctx, "", "InvalidateTable"), table, "", "")
}

// InvalidateRow is like [Engine.InvalidateTable] for the row whose column has a value, as in
// InvalidateRow(ctx, "products", "id", "42"). It drops what any change to that row could concern.
func (e *Engine) InvalidateRow(ctx context.Context, table, column, value string) error {
	if column == "" {
		return fmt.Errorf("%w: the column is empty", ErrUnknownRows)
	}
	return e.invalidateRows(stats.WithAuthor(ctx, "", "InvalidateRow"), table, column, value)
}

// ErrUnknownRows says that nothing was dropped, since no followed database has such a table or key.
var ErrUnknownRows = errors.New("routecache: nothing was dropped")

func (e *Engine) invalidateRows(ctx context.Context, table, column, value string) error {
	var tags []string
	why := errors.New("no database is followed")
	for _, tables := range e.tables.Range {
		if found, err := tables.(Tables).Tags(ctx, table, column, value); err != nil {
			why = err
		} else {
			tags = append(tags, found...)
		}
	}
	if len(tags) == 0 {
		return fmt.Errorf("%w: %w", ErrUnknownRows, why)
	}
	return e.cache.InvalidateTags(ctx, tags)
}
