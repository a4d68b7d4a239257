package cluster

import (
	"context"
	"encoding/hex"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/scope"
)

func TestTrailingBytesAreIgnored(t *testing.T) {
	n, later := &Node{}, func(value []byte) []byte { return append(value, "12345678 and more"...) }
	if got := parseEpoch(1, later(n.epochItem(1, 9, time.Minute).Value)); got.token != 9 {
		t.Errorf("an epoch reads as %+v", got)
	}
	if got := parseLog(later(n.logItem(logValue{}, []scope.ID{3}).Value)); got.count != 1 || hex.EncodeToString(got.tail) != "0000000000000003" {
		t.Errorf("the log reads as %+v", got)
	}
	for _, value := range [][]byte{(&Lease{}).value(0), {byte(Pass)}, {byte(Failed)}} {
		if got := stateOf(later(value)); got != State(value[0]) {
			t.Errorf("a lease in state %c reads as %d", value[0], got)
		}
	}
}

// Nodes of different releases must agree on these keys and values.
func TestProtocolIsFrozen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var messages []string
		n := &Node{id: 1, Guard: guard.New(guard.Config{Timeout: time.Second}), Config: Config{Prefix: "routecache:"}}
		n.Store.Publish = func(_ context.Context, _ string, message []byte) error {
			messages = append(messages, hex.EncodeToString(message))
			return nil
		}
		n.Announce(3)
		n.publish(released, []byte("k"))
		epoch := n.epochItem(0x0102030405060708, 9, time.Minute)
		log := n.logItem(logValue{logPosition: logPosition{7, 1}}, []scope.ID{3})
		for name, c := range map[string][2]string{
			"entry key":    {n.key(entryKey, "name", 5), "routecache:r:332fx1IgoJDWhtwsx7m0I2Wij7cvyij0_2BkZyA7G64"},
			"lease key":    {n.LeaseKey("name", 5), "routecache:l:332fx1IgoJDWhtwsx7m0I2Wij7cvyij0_2BkZyA7G64"},
			"history key":  {n.key(historyKey, "name", 0), "routecache:h:2dh7M0-jW_udZhQeMv9I_w4IIG5KrdPz4A5h9yKlE94"},
			"epoch key":    {epoch.Key, "routecache:e:AQIDBAUGBwg"},
			"epoch":        {hex.EncodeToString(epoch.Value), "65" + "0000000000000009" + "00000000386d43bc"},
			"log key":      {log.Key, "routecache:tags"},
			"log":          {hex.EncodeToString(log.Value), "74" + "0000000000000007" + "0000000000000002" + "0001" + "0000000000000003"},
			"lease":        {hex.EncodeToString((&Lease{owner: 1}).value(2)), "48" + "0000000000000001" + "0000000000000002"},
			"lease states": {string([]byte{byte(Pass), byte(Failed)}), "PF"},
			"messages":     {strings.Join(messages, " "), "69" + "0000000000000001" + "0000000000000003" + " 72" + "0000000000000001" + "6b"},
			"channel":      {n.channel(), "routecache:events"},
		} {
			if c[0] != c[1] {
				t.Errorf("%s is %s, want %s", name, c[0], c[1])
			}
		}
	})
}
