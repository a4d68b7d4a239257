package servers

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// Group is several servers that share the keys between them.
type Group []*Server

// Addrs lists the servers' addresses.
func (g Group) Addrs() []string {
	addrs := make([]string, len(g))
	for i, s := range g {
		addrs[i] = s.Addr
	}
	return addrs
}

// Flush empties every server.
func (g Group) Flush() {
	for _, s := range g {
		s.Flush()
	}
}

// Shards names addrs in the form that [redis.RingOptions] takes.
func Shards(addrs []string) map[string]string {
	shards := make(map[string]string, len(addrs))
	for i, addr := range addrs {
		shards["shard"+strconv.Itoa(i)] = addr
	}
	return shards
}

// Ring starts three Redis servers that know nothing of each other.
func Ring(t testing.TB) Group {
	t.Helper()
	return Group{Redis(t), Redis(t), Redis(t)}
}

// Cluster starts a Redis Cluster of three masters.
func Cluster(t testing.TB) Group {
	t.Helper()
	const masters, slots = 3, 16384
	var g Group
	for i := range masters {
		s := Redis(t, "--cluster-enabled", "yes")
		var command strings.Builder
		command.WriteString("CLUSTER ADDSLOTS")
		for slot := i * slots / masters; slot < (i+1)*slots/masters; slot++ {
			command.WriteString(" " + strconv.Itoa(slot))
		}
		s.Do(command.String())
		s.Do(fmt.Sprintf("CLUSTER SET-CONFIG-EPOCH %d", i+1))
		g.introduce(s)
		g = append(g, s)
	}
	for _, s := range g {
		s.await("CLUSTER INFO", "cluster_state:ok")
	}
	return g
}

// AddReplica starts a replica of master, a member of the Cluster g, and
// returns once every member knows of it.
func (g Group) AddReplica(master *Server) *Server {
	master.t.Helper()
	s := Redis(master.t, "--cluster-enabled", "yes")
	g.introduce(s)
	id := master.Do("CLUSTER MYID")
	s.await("CLUSTER REPLICATE "+id, "OK")
	s.await("INFO replication", "master_link_status:up")
	for _, member := range g {
		member.await("CLUSTER NODES", "slave "+id)
	}
	return s
}

// Promote has a replica take over without waiting for its master, and returns once every
// member of the Cluster g that is running knows of it.
func (g Group) Promote(replica *Server) {
	replica.t.Helper()
	replica.Do("CLUSTER FAILOVER TAKEOVER")
	asMaster := fmt.Sprintf(":%d@%d master", replica.port, replica.port+busOffset)
	for _, member := range g {
		select {
		case <-member.exited:
		default:
			member.await("CLUSTER NODES", asMaster)
		}
	}
}

func (g Group) introduce(s *Server) {
	for _, member := range g {
		s.Do(fmt.Sprintf("CLUSTER MEET 127.0.0.1 %d", member.port))
	}
}

func (s *Server) await(command, want string) {
	s.t.Helper()
	Eventually(s.t, "Redis has settled", func() error { return s.expect(command, want) })
}

// MasterName is what a [SentinelSet] calls its master.
const MasterName = "cache"

// SentinelSet is a master and its replica, watched by one Sentinel.
type SentinelSet struct {
	Sentinel, Master, Replica *Server
}

// Sentinel starts a [SentinelSet] that is ready to fail over.
func Sentinel(t testing.TB) *SentinelSet {
	t.Helper()
	master := Redis(t)
	replica := Redis(t, "--replicaof", "127.0.0.1", strconv.Itoa(master.port))
	replica.await("INFO replication", "master_link_status:up")
	master.await("INFO replication", "state=online")
	// The long down-after keeps a busy machine from causing a failover.
	config := fmt.Sprintf("sentinel monitor %[1]s 127.0.0.1 %[2]d 1\nsentinel down-after-milliseconds %[1]s 20000\n", MasterName, master.port)
	sentinel := startRedis(t, config, []string{"--sentinel"})
	sentinel.await("INFO sentinel", "slaves=1")
	return &SentinelSet{Sentinel: sentinel, Master: master, Replica: replica}
}

// Failover kills the master, has the Sentinel promote the replica, and returns
// when the Sentinel gives out its address. It works once: Master is then the
// promoted server and Replica the dead one.
func (s *SentinelSet) Failover() {
	t := s.Sentinel.t
	t.Helper()
	s.Master.Kill()
	s.Sentinel.await("SENTINEL FAILOVER "+MasterName, "OK")
	s.Master, s.Replica = s.Replica, s.Master
	s.Sentinel.await("INFO sentinel", "address="+s.Master.Addr)
}

// Client returns a client of the current master, closed with the test.
func (s *SentinelSet) Client() *redis.Client {
	return closing(s.Sentinel.t, redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName:    MasterName,
		SentinelAddrs: []string{s.Sentinel.Addr},
	}))
}

// Client returns a client of this Redis server, closed with the test.
func (s *Server) Client() *redis.Client {
	return closing(s.t, redis.NewClient(&redis.Options{Addr: s.Addr}))
}

// ClusterClient returns a client of a [Cluster], closed with the test.
func (g Group) ClusterClient() *redis.ClusterClient {
	return closing(g[0].t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: g.Addrs()}))
}

// RingClient returns a client of a [Ring], closed with the test.
func (g Group) RingClient() *redis.Ring {
	return closing(g[0].t, redis.NewRing(&redis.RingOptions{Addrs: Shards(g.Addrs())}))
}

func closing[C redis.UniversalClient](t testing.TB, client C) C {
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// QuietRedisLog stops go-redis from reporting each failed dial on standard
// error. Call it from TestMain.
func QuietRedisLog() { redis.SetLogger(quiet{}) }

type quiet struct{}

func (quiet) Printf(context.Context, string, ...any) {}
