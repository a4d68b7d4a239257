// Package tiertest gives the layers' own tests every kind of tier, within one process. It is
// meant for a bubble of testing/synctest. The real stores are tested in the integration module.
package tiertest

import (
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/routecache/routecache/core/internal/cache/tier"
	"github.com/routecache/routecache/core/internal/cluster"
	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/stats"
	"github.com/routecache/routecache/core/internal/steptest"
	"github.com/routecache/routecache/core/internal/wire"
)

// Space is that of every tier here.
const Space scope.Space = "t:"

// Log discards everything.
var Log = slog.New(slog.DiscardHandler)

// Kind is a way of keeping entries.
type Kind struct {
	Name string
	// Shared says that several nodes can use one store.
	Shared bool
	// Extras says that the store also batches, carries messages and tells its timeline, as Redis does.
	Extras bool
	// Sharded says that its batches are scattered. Meddle must then clear each step's Skip.
	Sharded bool
	// Lag is how long another node's invalidation may go unnoticed.
	Lag time.Duration
}

// The kinds.
var (
	Memory  = Kind{Name: "memory"}
	Shared  = Kind{Name: "shared", Shared: true}
	L1      = Kind{Name: "L1", Shared: true, Lag: time.Second}
	Batched = Kind{Name: "batched", Shared: true, Extras: true}
	Kinds   = []Kind{Memory, Shared, L1, Batched, {Name: "batched L1", Shared: true, Extras: true, Lag: time.Second}}
)

// Each runs test in a bubble for each kind.
func Each(t *testing.T, test func(*testing.T, *Site)) {
	for _, kind := range Kinds {
		t.Run(kind.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, NewSite(kind)) })
		})
	}
}

// Site is a deployment: some nodes and their store.
type Site struct {
	Kind
	Store *Store // unused in memory
	// Members are the nodes that have joined the store.
	Members []*cluster.Node
}

// NewSite returns a site without nodes.
func NewSite(kind Kind) *Site {
	return &Site{Kind: kind, Store: &Store{Data: steptest.Data{}}}
}

// Tier returns the tier of a new node. The caller closes it.
func (s *Site) Tier() tier.Tier {
	state := tier.NewState(64<<10, 8)
	if !s.Shared {
		return tier.Memory(new(localStore), state, string(Space))
	}
	codec, _ := wire.NewCodec(false, nil) // it fails only for a bad key
	node := cluster.New(cluster.Config{
		Store: s.Store.connect(s.Kind), Prefix: string(Space), Timeout: 100 * time.Millisecond, Codec: codec, Ledger: state.Ledger, Drops: new(stats.Drops), Log: Log,
	})
	s.Members = append(s.Members, node)
	if s.Lag > 0 {
		return tier.L1(node, new(localStore), state)
	}
	return tier.Shared(node)
}

type localStore struct{ entries sync.Map }

func (l *localStore) GetEntry(key string) *tier.Entry {
	value, _ := l.entries.Load(key)
	en, _ := value.(*tier.Entry)
	return en
}

func (l *localStore) SetEntry(key string, en *tier.Entry, _ time.Duration) error {
	l.entries.Store(key, en)
	return nil
}

func (l *localStore) DeleteEntry(key string) { l.entries.Delete(key) }
