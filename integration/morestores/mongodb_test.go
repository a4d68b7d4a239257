package morestores_test

import (
	"bytes"
	"context"
	"net"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/integration/internal/servers"
	mongodbstore "github.com/routecache/routecache/stores/mongodb"
)

func mongoDatabase(addr string, h hook) *mongo.Database {
	client, err := mongo.Connect(options.Client().ApplyURI("mongodb://" + addr).SetDialer(mongoDialer{h}))
	check(err)
	return client.Database("shop")
}

func openMongoDB(addr string, h hook) routecache.Store {
	return mongodbstore.New(mongoDatabase(addr, h).Collection("cache"))
}

type mongoDialer struct{ hook }

func (d mongoDialer) DialContext(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return &mongoConn{Conn: conn, hook: d.hook}, nil
}

// mongoConn passes the first read of each reply through a hook.
type mongoConn struct {
	net.Conn
	hook
	command string
}

func (c *mongoConn) Write(message []byte) (int, error) {
	// The command is the name of the first field, after the headers of the message,
	// the document and the field.
	name, _, _ := bytes.Cut(message[min(26, len(message)):], []byte{0})
	c.command = string(name)
	return c.Conn.Write(message)
}

func (c *mongoConn) Read(p []byte) (n int, err error) {
	command := c.command
	if c.command = ""; command == "" {
		return c.Conn.Read(p)
	}
	if err := c.hook(command, func() error { n, err = c.Conn.Read(p); return err }); err != nil {
		return 0, err
	}
	return n, nil
}

func TestMongoDB(t *testing.T) {
	addr := startServer(t, "mongod", "--dbpath", t.TempDir(), "--bind_ip", "127.0.0.1", "--port", "PORT", "--nounixsocket",
		"--wiredTigerCacheSizeGB", "0.25", "--setParameter", "ttlMonitorSleepSecs=5", "--quiet")
	db, ctx := mongoDatabase(addr, plainly), t.Context()
	cache := db.Collection("cache")
	store := mongodbstore.New(cache)

	_, err := store.Get(ctx, []string{"a"})
	wantError(t, err, "shop.cache", "TTL index", "call Setup")
	wantError(t, store.Set(ctx, []routecache.Item{item("a", "1")}), "call Setup")
	must(t, mongodbstore.New(cache).Setup(ctx))
	must(t, mongodbstore.New(cache).Setup(ctx))
	must(t, store.Set(ctx, []routecache.Item{{Key: "brief", Value: []byte("1"), TTL: time.Millisecond}}))

	testServer(t, backend{"MongoDB", addr}, 8_000_000, costs{hit: 1, miss: 8, path: 1, tag: 3, missAmongTags: 9}, "update")

	t.Run("ServerDeletesWhatHasExpired", func(t *testing.T) {
		servers.Eventually(t, "the document is gone", func() error {
			if cache.FindOne(ctx, bson.M{"_id": "brief"}).Err() == nil {
				return context.DeadlineExceeded
			}
			return nil
		})
	})

	t.Run("Format", func(t *testing.T) {
		later := time.Now().Add(time.Hour)
		_, err := cache.InsertMany(ctx, []bson.M{
			{"_id": "pinned", "value": []byte("1"), "expires": later},
			{"_id": "number", "value": 1, "expires": later},
			{"_id": "empty", "value": []byte{}, "expires": later},
			{"_id": "lasting", "value": []byte("1")},
		})
		must(t, err)
		expect(t, store, item("pinned", "1"))
		for _, key := range []string{"number", "empty", "lasting"} {
			expect(t, store, item(key, ""))
			swap(t, store, nil, item(key, "1"))
		}
	})

	t.Run("SetUpWrongly", func(t *testing.T) {
		must(t, db.CreateCollection(ctx, "collated", options.CreateCollection().SetCollation(&options.Collation{Locale: "en", Strength: 1})))
		wantError(t, mongodbstore.New(db.Collection("collated")).Setup(ctx), "shop.collated has a collation")

		_, err := db.Collection("indexed").Indexes().CreateOne(ctx, mongo.IndexModel{Keys: bson.M{"expires": 1}})
		must(t, err)
		wantError(t, mongodbstore.New(db.Collection("indexed")).Setup(ctx), `create a TTL index on "expires"`)
	})
}
