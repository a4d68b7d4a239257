package recipes_test

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/graph-gophers/graphql-go"

	ginrc "github.com/routecache/routecache/adapters/gin"
	routecache "github.com/routecache/routecache/core"
)

const schema = `
	type Query { price(id: String!): Int! }
	type Mutation { raise(id: String!): Int! }`

type shop struct {
	engine *routecache.Engine
	prices map[string]*atomic.Int32
}

type product struct{ ID string }

func (s *shop) Price(ctx context.Context, p product) (int32, error) {
	if s.prices[p.ID] == nil {
		return 0, errors.New("unknown")
	}
	return s.prices[p.ID].Load(), routecache.AddTags(ctx, "product:"+p.ID)
}

func (s *shop) Raise(ctx context.Context, p product) (int32, error) {
	price := s.prices[p.ID].Add(1)
	return price, s.engine.InvalidateTags(ctx, "product:"+p.ID)
}

func TestGraphQL(t *testing.T) {
	s := newSite(t)
	server := graphql.MustParseSchema(schema, &shop{s.engine, map[string]*atomic.Int32{"a": {}, "b": {}}})
	mayWrite := func(req *routecache.Request) bool {
		var body struct{ Query string }
		return json.Unmarshal(req.Body(), &body) != nil || body.Query == "" ||
			strings.Contains(body.Query, "mutation") || strings.Contains(body.Query, "subscription")
	}
	s.POST("/graphql", ginrc.Middleware(s.engine, routecache.ReadOnlyPOST(64<<10), routecache.Skip(mayWrite)), func(c *gin.Context) {
		var body struct {
			Query     string
			Variables map[string]any
		}
		if c.BindJSON(&body) != nil {
			return
		}
		result := server.Exec(c.Request.Context(), body.Query, "", body.Variables)
		if len(result.Errors) > 0 {
			c.Header("Cache-Control", "no-store")
		}
		c.JSON(http.StatusOK, result)
	})
	price := func(id string) string {
		return `{"query":"query($id: String!) { price(id: $id) }","variables":{"id":"` + id + `"}}`
	}
	const failure = `MISS {"errors":[{"message":"unknown","path":["price"]}],"data":null}`
	for _, step := range [][2]string{
		{price("a"), `MISS {"data":{"price":0}}`},
		{price("a"), `HIT {"data":{"price":0}}`},
		{price("b"), `MISS {"data":{"price":0}}`},
		{`{"query":"mutation { raise(id: \"a\") }"}`, `BYPASS {"data":{"raise":1}}`},
		{`{"query":"mutation { raise(id: \"a\") }"}`, `BYPASS {"data":{"raise":2}}`},
		{`{"query":"# a comment\n\u006dutation { raise(id: \"a\") }"}`, `BYPASS {"data":{"raise":3}}`},
		{price("a"), `MISS {"data":{"price":3}}`},
		{price("b"), `HIT {"data":{"price":0}}`},
		{price("c"), failure},
		{price("c"), failure},
	} {
		s.answers(step[1], http.MethodPost, "/graphql", step[0], "Content-Type: application/json")
	}
}
