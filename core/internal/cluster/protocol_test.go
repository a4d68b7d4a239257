package cluster

import (
	"context"
	"encoding/hex"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/routecache/routecache/core/internal/scope"
	"github.com/routecache/routecache/core/internal/wire"
)

func TestTrailingBytesAreIgnored(t *testing.T) {
	n, later := &Node{}, func(value []byte) []byte { return append(value, "12345678 and more"...) }
	if got := n.parseEpoch(epoch{id: 1}, later(n.epochItem(epoch{id: 1}, 9, time.Minute).Value)); got.token != 9 {
		t.Errorf("an epoch reads as %+v", got)
	}
	if got := parsePointer(later(pointer{version: 3}.encode())); got != (pointer{version: 3}) {
		t.Errorf("a pointer reads as %+v", got)
	}
	for _, value := range [][]byte{(&Lease{}).value(), {byte(Pass)}, {byte(Failed)}} {
		if got := stateOf(later(value)); got != State(value[0]) {
			t.Errorf("a lease in state %c reads as %d", value[0], got)
		}
	}
	successor := lineage{8, Outdated}
	if got := lineageOf(later((&Lease{lineage: successor}).value())); got != successor {
		t.Errorf("a successor's lease reads as %+v", got)
	}
	if got := lineageOf(later(append((&Lease{owner: 1}).value(), make([]byte, 9)...))); got != (lineage{generation: 1}) {
		t.Errorf("a first holder's lease reads as %+v", got)
	}
	if got := outcomeOf(later([]byte("I\x00\x00\x00\x00\x00\x00\x00\x07"))); got != successor {
		t.Errorf("an outcome reads as %+v", got)
	}
}

// Nodes of different releases must agree on these keys and values.
func TestProtocolIsFrozen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var messages []string
		n := New(Config{Prefix: "routecache:", Timeout: time.Second, Log: slog.New(slog.DiscardHandler)})
		n.id, n.Store.Timeline = 1, func() (uint64, error) { return 0xabc, nil }
		n.Store.Publish = func(_ context.Context, _ string, message []byte) error {
			messages = append(messages, hex.EncodeToString(message))
			return nil
		}
		n.Announce(3)
		n.publish(released, []byte("k"))
		const id = 0x0102030405060708
		plain, root := n.epochItem(epoch{id: id}, 9, time.Minute), n.epochItem(epoch{id: n.roots[0]}, 9, time.Minute)
		for name, c := range map[string][2]string{
			"entry key":    {n.key(entryKey, "name", 5), "routecache:r:332fx1IgoJDWhtwsx7m0I2Wij7cvyij0_2BkZyA7G64"},
			"lease key":    {n.LeaseKey("name", 5), "routecache:l:332fx1IgoJDWhtwsx7m0I2Wij7cvyij0_2BkZyA7G64"},
			"history key":  {n.key(historyKey, "name", 0), "routecache:h:2dh7M0-jW_udZhQeMv9I_w4IIG5KrdPz4A5h9yKlE94"},
			"epoch key":    {plain.Key, "routecache:e:AQIDBAUGBwg"},
			"epoch":        {hex.EncodeToString(plain.Value), "65" + "0000000000000009" + "00000000386d43bc"},
			"root epoch":   {hex.EncodeToString(root.Value), "65" + "0000000000000009" + "00000000386d43bc" + "0000000000000abc"},
			"fence key":    {n.fenceKey, "routecache:tags"},
			"clock key":    {n.clockKey, "routecache:clock"},
			"clock":        {hex.EncodeToString(runningClock(7).at(0x102)), "6a" + "0000000000000007" + "386e86f0" + "0000000102"},
			"shard key":    {n.groupByShard([]scope.ID{id})[0].key, "routecache:j:CA"},
			"shard":        {hex.EncodeToString(shard{}.with(id, 4).with(^scope.ID(0), 5).encode(7)), "0000000000000007" + "ffffff0000000005" + "0102030000000004"},
			"pointer key":  {n.pointerKey(&Read{Scopes: []scope.ID{2, 3}}, "name"), "routecache:p:332fx1IgoJDWhtws"},
			"pointer":      {hex.EncodeToString(pointer{5, checksumOf([]byte("an entry")), 6, 4}.encode()), "70" + "0000000000000005" + "000000086e747279" + "00000006" + "0000000000000004"},
			"lease":        {hex.EncodeToString((&Lease{owner: 1, renewals: 2}).value()), "48" + "0000000000000001" + "0000000000000002"},
			"lease states": {string([]byte{byte(Pass), byte(Failed)}), "PF"},
			"fence":        {hex.EncodeToString(n.logReplacement(9).Value), "65" + "0000000000000009" + "00000000386d44ac" + "74"},
			"messages":     {strings.Join(messages, " "), "69" + "0000000000000001" + "0000000000000003" + " 72" + "0000000000000001" + "6b"},
			"channel":      {n.channel(), "routecache:events"},
		} {
			if c[0] != c[1] {
				t.Errorf("%s is %s, want %s", name, c[0], c[1])
			}
		}
	})
}

// So must they on what passes between the holders of a lease and their waiters.
func TestLeasesAreFrozen(t *testing.T) {
	onBothStores(t, func(t *testing.T, s *testStore) {
		const hash = "332fx1IgoJDWhtwsx7m0I2Wij7cvyij0_2BkZyA7G64"
		n := s.node()
		holds := func(key, want string) {
			t.Helper()
			if synctest.Wait(); hex.EncodeToString(s.read(key)) != want {
				t.Errorf("%s holds %x, want %s", key, s.read(key), want)
			}
		}
		var lease *Lease
		for i, c := range []struct {
			outcome    State
			held, left string
		}{
			{Errored, "", "45" + "0000000000000001"},
			{Outdated, "0000000000000002" + "45", "49" + "0000000000000002"},
			{Discarded, "0000000000000003" + "49", "44" + "0000000000000003"},
			{Free, "0000000000000004" + "44", ""},
		} {
			lease = n.Contend(n.LeaseKey("name", 5))
			lease.owner = 1
			if state, err := lease.Try(t.Context(), Free); state != Won {
				t.Fatalf("holder %d: %c, %v", i, state, err)
			}
			holds("t:l:"+hash, "48"+"0000000000000001"+"0000000000000000"+c.held)
			if i == 0 {
				lease.SetNote("hi")
				holds("t:l:"+hash, "48"+"0000000000000001"+"0000000000000001"+"0000000000000001"+"00"+"5243010000160200000000000000000000000002686900000000000000006e7619c8")
			}
			lease.Release(c.outcome, time.Second)
			holds("t:l:"+hash, c.left)
		}

		for overtaken, want := range map[bool]string{false: "57", true: "4f"} {
			n.Contend(lease.Key).Wait(t.Context(), overtaken)
			holds("t:w:"+hash, want)
		}

		lease.HandOver(&wire.Record{Kind: wire.Response, Status: 200, Body: []byte("a"), Stamps: []wire.Stamp{{Scope: 2}}, Variants: []wire.Variant{{ID: 3}}})
		const handOver = "t:o:CBStddHZVSbp4YpIjVNg7M7VveckCaT_8JTMamL7J8k"
		if holds(handOver, "52430100012e0100000000000000000000c8010000000000010000000000000002000000000000000001000000000000000300000161000742ec7e"); !slices.Equal(s.keys("o:"), []string{handOver}) {
			t.Errorf("the hand-over is under %q", s.keys("o:"))
		}
	})
}
