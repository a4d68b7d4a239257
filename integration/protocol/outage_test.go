package protocol_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/integration/internal/servers"
	redisstore "github.com/routecache/routecache/stores/redis"
)

var defaultTimeout = routecache.StoreTimeout(100 * time.Millisecond)

func TestCachingResumesWhenAClusterMasterIsReplaced(t *testing.T) {
	for _, name := range []string{onRedis, onValkey} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f, cluster := &fleet{t: t}, servers.Cluster(t)
			replica := cluster.AddReplica(cluster[0])
			n := f.add(redisstore.New(cluster.ClusterClient()), defaultTimeout)
			caching := func() bool { return f.pass(16, 0, "") == 0 }
			until(t, "pages are cached", caching)
			cluster[0].Kill()
			until(t, "the outage is noticed", func() bool { return !caching() && n.Stats().Store.Errors > 0 })
			cluster.Promote(replica)
			promoted := time.Now()
			until(t, "caching resumes", caching)
			t.Logf("all pages hit %v after the promotion", time.Since(promoted).Round(time.Millisecond))
		})
	}
}

func TestBreakerClosesOnADistantRedis(t *testing.T) {
	f := newFleet(t, onRedis)
	t.Setenv("REDIS_TLS_URL", "")
	t.Setenv("REDIS_URL", "redis://"+f.proxies[0].Addr+"/1")
	client, err := redisstore.ClientFromEnv()
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	f.proxies[0].Delay(35 * time.Millisecond)
	n := f.add(redisstore.New(client), defaultTimeout)
	until(t, "a page is cached", func() bool { return n.hits(page(0, "")) })
	f.servers[0].Kill()
	until(t, "the breaker opens", func() bool { return !n.hits(page(0, "")) && n.Stats().Store.BreakerOpen })
	f.servers[0].Restart()
	until(t, "the breaker closes", func() bool { return !n.Stats().Store.BreakerOpen })
	until(t, "caching resumes", func() bool { return n.hits(page(0, "")) })
}

func TestStoreThatRefusesWritesStillServes(t *testing.T) {
	for name, tt := range map[string]struct {
		command, cause string
		deletes        bool
		also           []string
	}{
		"Full":    {"CONFIG SET maxmemory 1", "OOM", true, []string{onSentinel, onCluster}},
		"Replica": {"REPLICAOF 127.0.0.1 0", "READONLY", false, nil},
		"ACL":     {"ACL SETUSER default -@write", "", false, []string{onCluster}},
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, append(tt.also, onRedis, onValkey, onRing), func(t *testing.T, f *fleet) {
				n := f.grow(2)
				f.pass(100, 0, "tags=1")
				f.settle()
				for _, server := range f.servers {
					server.Do(tt.command)
				}
				each(50, func(i int) { n.expect(page(100+i, ""), "RETRY", 0) })
				if missed := f.pass(100, 1, "tags=1"); missed > 0 {
					t.Errorf("%d of 100 stored pages missed", missed)
				}
				f.version.Add(1)
				for i := range 5 {
					n.do(http.MethodDelete, page(i, ""))
				}
				if err := n.InvalidateTags(t.Context(), "/pages/9:0"); err == nil {
					t.Error("the invalidation hid the refusal")
				}
				n.expect(page(9, "tags=1"), "RETRY", 1)
				if tt.deletes {
					f.nodes[0].expect(page(1, "tags=1"), "RETRY", 1)
				}
				if n.logged("level=WARN") != 1 || n.logged(tt.cause) == 0 || n.Stats().Store.BreakerOpen {
					t.Errorf("want one warning with the cause, and a closed breaker; the log is:\n%s", &n.log)
				}
			})
		})
	}
}

func TestFullMemcachedStillServes(t *testing.T) {
	f := &fleet{t: t, kind: onMemcached}
	f.proxies = append(f.proxies, servers.NewProxy(t, servers.Memcached(t, "-M", "-m", "8")))
	n := f.grow(2)
	f.pass(100, 0, "tags=1")
	added := 100
	until(t, "it has refused many writes", func() bool {
		added++
		n.hits(page(added, "size=300000"))
		return n.Stats().Store.Errors >= 10
	})
	if missed := f.pass(100, 1, "tags=1"); missed > 0 {
		t.Errorf("%d of 100 stored pages missed", missed)
	}
	f.version.Add(1)
	_ = n.InvalidateTags(t.Context(), "/pages/9:0") // its record may find no room
	if h := f.nodes[0].do(http.MethodGet, page(9, "tags=1")); h.Get("Version") != "1" {
		t.Errorf("the other node serves the old page (%s)", h.Get("Cache-Status"))
	}
	if n.logged("level=WARN") != 1 || n.logged("out of memory") == 0 || n.Stats().Store.BreakerOpen {
		t.Errorf("want one warning with the cause, and a closed breaker; the log is:\n%s", &n.log)
	}
}

func TestSentinelClientOfReplicasIsReported(t *testing.T) {
	f, set := &fleet{t: t}, servers.Sentinel(t)
	client := redis.NewUniversalClient(&redis.UniversalOptions{MasterName: servers.MasterName, Addrs: []string{set.Sentinel.Addr}, ReadOnly: true})
	t.Cleanup(func() { _ = client.Close() })
	n := f.add(redisstore.New(client))
	until(t, "the log names the cause", func() bool { return !n.hits(page(int(f.runs.Load()), "")) && n.logged("READONLY") == 1 })
}

func TestInvalidationAfterIdleConnectionsWereClosed(t *testing.T) {
	onEach(t, everyClient, func(t *testing.T, f *fleet) {
		writer := f.grow(2)
		for i, invalidate := range []func() error{
			func() error { return writer.InvalidateRoute(t.Context(), "/pages") },
			func() error { return writer.InvalidateTags(t.Context(), "/pages/0:0") },
		} {
			f.pass(64, 0, "tags=1") // which leaves many connections idle
			f.settle()
			for _, proxy := range f.proxies {
				proxy.CloseConnections()
			}
			f.version.Add(1)
			must(t, invalidate())
			f.nodes[0].expect(page(0, "tags=1"), "MISS", i+1)
		}
	})
}

// expectNoRevival stores a page, and invalidates it between save and restore.
func (f *fleet) expectNoRevival(connect func() routecache.Store, save, restore func()) {
	const pages = 16
	writer, reader := f.add(connect()), f.add(connect())
	until(f.t, "the pages are cached", func() bool { return f.pass(pages, 0, "") == 0 })
	_, err := routecache.SetIfAbsent(f.t.Context(), writer.Engine, "value", 0)
	must(f.t, err)
	save()
	f.version.Add(1)
	for i := range pages {
		writer.do(http.MethodDelete, page(i, ""))
	}
	must(f.t, writer.InvalidateKeys(f.t.Context(), "value"))
	restore()

	// A node that starts now goes first, so that no other has done anything about it yet.
	for _, n := range []*node{f.add(connect()), writer, reader} {
		until(f.t, "caching resumes", func() bool {
			hits := 0
			for i := range pages {
				h := n.do(http.MethodGet, page(i, ""))
				if h.Get("Version") != "1" {
					f.t.Fatalf("page %d is back (%s)", i, h.Get("Cache-Status"))
				}
				hits += strings.Count(h.Get("X-Cache"), "HIT")
			}
			return hits == pages
		})
		if _, found, _ := routecache.Get[int](f.t.Context(), n.Engine, "value"); found {
			f.t.Error("the value is back")
		}
	}
	if writer.logged("restarted or failed over") == 0 {
		f.t.Error("the log does not say why the entries have gone")
	}
}

func TestSnapshotRevivesNothing(t *testing.T) {
	onEach(t, []string{onRedis, onValkey, onCluster, onRing}, func(_ *testing.T, f *fleet) {
		everyServer := func(do func(*servers.Server)) func() {
			return func() {
				for _, server := range f.servers {
					do(server)
				}
			}
		}
		f.expectNoRevival(func() routecache.Store { return f.connect() },
			everyServer(func(s *servers.Server) { s.Do("SAVE") }), everyServer((*servers.Server).Restart))
	})
}

// lag lets replica catch up, and then cuts it off from master for good.
func lag(t *testing.T, master, replica *servers.Server) func() {
	return func() {
		offset := master.Stat("master_repl_offset")
		until(t, "the replica has caught up", func() bool { return replica.Stat("master_repl_offset") >= offset })
		replica.Do("CONFIG SET masteruser nobody masterauth wrong")
		master.Do("CLIENT KILL TYPE replica")
	}
}

func TestLaggingReplicaRevivesNothing(t *testing.T) {
	t.Run("Sentinel", func(t *testing.T) {
		t.Parallel()
		f, set := &fleet{t: t}, servers.Sentinel(t)
		f.expectNoRevival(func() routecache.Store { return redisstore.New(set.Client()) }, lag(t, set.Master, set.Replica), set.Failover)
	})
	t.Run("Cluster", func(t *testing.T) {
		t.Parallel()
		f, cluster := &fleet{t: t}, servers.Cluster(t)
		replica := cluster.AddReplica(cluster[0])
		f.expectNoRevival(func() routecache.Store { return redisstore.New(cluster.ClusterClient()) },
			lag(t, cluster[0], replica), func() { cluster.Promote(replica) })
	})
}

func TestRollbackCheckCanBeTurnedOffOrRefused(t *testing.T) {
	f := newFleet(t, onRedis)
	off := f.add(f.connect(redisstore.WithoutRollbackCheck()))
	f.grow(1).expect(page(0, ""), "MISS", 0)
	off.expect(page(0, ""), "HIT", 0)
	f.servers[0].Do("SAVE")
	f.servers[0].Restart()
	until(t, "the store is back", func() bool { _, _, err := routecache.Get[int](t.Context(), off.Engine, "any"); return err == nil })
	off.expect(page(0, ""), "HIT", 0)

	f.servers[0].Do("ACL SETUSER default -info")
	refused := f.grow(1)
	for range 3 {
		refused.expect(page(0, ""), "HIT", 0)
	}
	if refused.logged("will go unnoticed") != 1 || off.logged("level=WARN") > 0 {
		t.Errorf("want one warning, from the node that was refused; the logs are:\n%s\n%s", &refused.log, &off.log)
	}
}
