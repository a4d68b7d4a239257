package stores_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/integration/internal/servers"
	redisstore "github.com/routecache/routecache/stores/redis"
)

func TestRedisKeepsLargeValuesOutOfScripts(t *testing.T) {
	server := servers.Redis(t)
	writer, reader := redisstore.New(servers.Group{server}.RingClient()), redisstore.New(servers.Group{server}.RingClient())
	large := strings.Repeat("x", 100_000)
	set(t, writer, item("a", large), item("b", large))
	expect(t, reader, large, "a", "b")
	expect(t, writer, "", "c")
	server.Do("CONFIG RESETSTAT")
	expect(t, writer, large, "a", "b")
	expect(t, reader, large, "a", "b")
	if stats := server.Do("INFO commandstats"); strings.Contains(stats, "cmdstat_evalsha") {
		t.Errorf("a script has read them:\n%s", stats)
	}
}

// The client's map of slots is out of date at each stage.
func TestRedisClusterWhileASlotMoves(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	t.Parallel()
	cluster := servers.Cluster(t)
	from, to := cluster[0], cluster[1]
	slot := from.Do("CLUSTER KEYSLOT {b}") // which is the first server's
	moving := []string{"{b}1", "{b}2", "{b}3"}
	_, others := spread("")

	round := 0
	var stores []*redisstore.Store
	for range 4 {
		s := redisstore.New(cluster.ClusterClient())
		expect(t, s, "", others...)
		stores = append(stores, s)
	}
	byName := cluster.ClusterClient()
	check := func(s *redisstore.Store) {
		t.Helper()
		for _, keys := range [][]string{append(moving[:3:3], others...), append(others[:40:40], moving...)} {
			if round > 0 {
				expect(t, s, strconv.Itoa(round), keys...)
			}
			round++
			var items []routecache.Item
			for _, key := range keys {
				items = append(items, item(key, strconv.Itoa(round)))
			}
			set(t, s, items...)
			allHold(t, byName, strconv.Itoa(round), keys)
			round++
			swapAll(t, s, keys, strconv.Itoa(round-1), strconv.Itoa(round))
			allHold(t, byName, strconv.Itoa(round), keys)
		}
	}
	migrate := func(key string) {
		from.Do(fmt.Sprintf("MIGRATE %s %s 0 30000", strings.Replace(to.Addr, ":", " ", 1), key))
	}

	check(stores[0])
	to.Do("CLUSTER SETSLOT " + slot + " IMPORTING " + from.Do("CLUSTER MYID"))
	from.Do("CLUSTER SETSLOT " + slot + " MIGRATING " + to.Do("CLUSTER MYID"))
	check(stores[1])
	migrate(moving[0])
	check(stores[2])
	migrate(moving[1])
	migrate(moving[2])
	for _, server := range []*servers.Server{to, from, cluster[2]} {
		server.Do("CLUSTER SETSLOT " + slot + " NODE " + to.Do("CLUSTER MYID"))
	}
	round++
	items, _ := spread(strconv.Itoa(round))
	for _, key := range moving {
		items = append(items, item(key, strconv.Itoa(round)))
	}
	set(t, stores[3], items...)
	check(stores[0])
}

// swapAll replaces old in each key. A first attempt, from another value, must lose and be told of old.
func swapAll(t *testing.T, s *redisstore.Store, keys []string, old, value string) {
	t.Helper()
	for from, want := range []batch.Result{{Value: []byte(old)}, {Done: true}} {
		var steps []batch.Step
		for _, key := range keys {
			steps = append(steps, step(batch.Swap, key, []string{"another", old}[from], value))
		}
		results, err := s.Scatter(t.Context(), steps)
		if err != nil || len(results) != len(keys) {
			t.Fatalf("got %d results for %d keys, and %v", len(results), len(keys), err)
		}
		for i, got := range results {
			if got.Declined {
				got = swapByName(t, s, steps[i])
			}
			if got.Done != want.Done || !bytes.Equal(got.Value, want.Value) {
				t.Fatalf("the swap of %s gave %t and %q, want %t and %q", keys[i], got.Done, got.Value, want.Done, want.Value)
			}
		}
	}
}

// swapByName does with a declined step what the engine does.
func swapByName(t *testing.T, s *redisstore.Store, step batch.Step) batch.Result {
	t.Helper()
	done, err := s.CompareAndSwap(t.Context(), step.Old, routecache.Item{Key: step.Key, Value: step.Value, TTL: step.TTL})
	if noError(t, err); done {
		return batch.Result{Done: true}
	}
	values, err := s.Get(t.Context(), []string{step.Key})
	noError(t, err)
	return batch.Result{Value: values[0]}
}

func TestRedisScatterPerformsEachStep(t *testing.T) {
	large := strings.Repeat("x", 16<<10)
	for name, connect := range map[string]func(*testing.T) redis.UniversalClient{
		"ring": func(t *testing.T) redis.UniversalClient {
			return servers.Group{servers.Redis(t), servers.Redis(t)}.RingClient()
		},
		"cluster": func(t *testing.T) redis.UniversalClient { return servers.Cluster(t).ClusterClient() },
	} {
		t.Run(name, func(t *testing.T) {
			if name == "cluster" && testing.Short() {
				t.Skip("slow")
			}
			client := connect(t)
			s := redisstore.New(client)
			table := []struct {
				before       string
				step         batch.Step
				done         bool
				found, after string
			}{
				{"", step(batch.Set, "", "", "1\x00"), true, "", "1\x00"},
				{"1", step(batch.Set, "", "", ""), true, "", ""},
				{"1", step(batch.Set, "", "", large), true, "", large},
				{"", step(batch.Swap, "", "", "="), true, "", "="},
				{"=", step(batch.Swap, "", "", "2"), false, "=", "="},
				{"", step(batch.Swap, "", "1", "2"), false, "", ""},
				{"1", step(batch.Swap, "", "1", ""), true, "", ""},
				{"12", step(batch.Swap, "", "1", ""), false, "12", "12"},
				{large[:100], step(batch.Swap, "", large[:100], "2"), true, "", "2"},
				{large[:100], step(batch.Swap, "", large[:99], "2"), false, large[:100], large[:100]},
				{"1", step(batch.Swap, "", "1", large), true, "", large},
				{large, step(batch.Swap, "", "1", large), false, large, large},
				{large, step(batch.Swap, "", large, "3"), true, "", "3"},
			}
			steps := make([]batch.Step, len(table))
			for i, row := range table {
				steps[i] = row.step
				if steps[i].Key, steps[i].Skip = fmt.Sprint("key", i), 1; row.before != "" {
					set(t, s, item(steps[i].Key, row.before))
				}
			}
			results, err := s.Scatter(t.Context(), steps)
			if err != nil {
				t.Fatal(err)
			}
			for i, row := range table {
				if got := results[i]; got.Declined || got.Done != row.done || string(got.Value) != row.found || (got.Value == nil) != (row.found == "") {
					t.Errorf("step %d gave %t and %.9q, want %t and %.9q", i+1, got.Done, got.Value, row.done, row.found)
				}
				expect(t, s, row.after, steps[i].Key)
				if ttl := client.TTL(t.Context(), steps[i].Key).Val(); row.done && row.after != "" && (ttl < 50*time.Minute || ttl > time.Hour) {
					t.Errorf("step %d wrote for %v, want an hour", i+1, ttl)
				}
			}
		})
	}
}

func TestRedisScatterSaysWhatItCannotDo(t *testing.T) {
	server := servers.Redis(t)
	s, single := redisstore.New(servers.Group{server}.RingClient(), redisstore.MaxValueSize(4)), redisstore.New(server.Client())
	if !s.CanScatter(s) || s.CanScatter(struct{ *redisstore.Store }{s}) || single.CanScatter(single) {
		t.Error("CanScatter must be true only of the store itself, on several servers")
	}
	if _, err := single.Scatter(t.Context(), []batch.Step{step(batch.Set, "a", "", "1")}); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("one server: got %v, want ErrUnsupported", err)
	}
	large, unlimited := strings.Repeat("x", 16<<10+1), redisstore.New(servers.Group{server}.RingClient())
	for i, c := range []struct {
		store *redisstore.Store
		step  batch.Step
	}{
		{s, step(batch.Get, "b", "", "")},
		{s, step(batch.Set, "b", "", "12345")},
		{unlimited, step(batch.Set, "b", "", large)},
		{unlimited, step(batch.Swap, "b", large, "1")},
	} {
		results, err := c.store.Scatter(t.Context(), []batch.Step{c.step, step(batch.Set, "a", "", strconv.Itoa(i))})
		if err != nil || !results[0].Declined || results[0].Done || results[1].Declined || !results[1].Done {
			t.Errorf("case %d: got %v and %v, want the first step declined and the second done", i+1, results, err)
		}
		expect(t, s, strconv.Itoa(i), "a")
		expect(t, s, "", "b")
	}
}

// A server that is full lets a script write anything once the script has deleted something.
func TestRedisScatterAddsNothingToAFullServer(t *testing.T) {
	server := servers.Redis(t)
	s := redisstore.New(servers.Group{server}.RingClient())
	set(t, s, item("lease", "held"), item("epoch", "old"))
	server.Do("CONFIG SET maxmemory 1")
	results, err := s.Scatter(t.Context(), []batch.Step{step(batch.Swap, "lease", "held", ""), step(batch.Set, "entry", "", "new")})
	if err != nil || !results[0].Done || !results[1].Declined {
		t.Errorf("got %v and %v, want the deletion done and the set declined", results, err)
	}
	expect(t, s, "", "lease", "entry")
	expect(t, s, "old", "epoch")
}

// Callers share a command, but not its refusal.
func TestOneFullServerFailsOnlyTheWritesThatGoToIt(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	t.Parallel()
	shards, ctx := servers.Group{servers.Redis(t), servers.Redis(t)}, t.Context()
	store := redisstore.New(shards.RingClient())
	open := func() *routecache.Engine {
		e, err := routecache.New(store, routecache.StoreTimeout(time.Minute), routecache.Logger(slog.New(slog.DiscardHandler)))
		noError(t, err)
		t.Cleanup(func() { _ = e.Close() })
		return e
	}
	writer := open()
	const keys = 128
	for i := range keys {
		noError(t, routecache.Set(ctx, writer, strconv.Itoa(i), 0))
	}
	shards[1].Do("CONFIG SET maxmemory 1")
	var healthy, refused []string
	for i := range keys {
		if key := strconv.Itoa(i); routecache.Set(ctx, open(), key, 1) == nil {
			healthy = append(healthy, key)
		} else {
			refused = append(refused, key)
		}
	}
	if len(healthy) == 0 || len(refused) == 0 {
		t.Fatalf("%d keys are on the healthy server and %d on the full one", len(healthy), len(refused))
	}
	for round := 2; round < 20; round++ {
		var all sync.WaitGroup
		all.Go(func() { _ = routecache.Set(ctx, writer, refused[0], round) })
		for _, key := range healthy {
			all.Go(func() {
				if err := routecache.Set(ctx, writer, key, round); err != nil {
					t.Errorf("%s is on the healthy server: %v", key, err)
				}
			})
		}
		all.Wait()
	}
}

func allHold(t *testing.T, client *redis.ClusterClient, want string, keys []string) {
	t.Helper()
	for _, key := range keys {
		if got, err := client.Get(t.Context(), key).Result(); got != want {
			t.Fatalf("%s holds %q (%v), want %q", key, got, err, want)
		}
	}
}
