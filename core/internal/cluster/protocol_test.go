package cluster

import (
	"encoding/hex"
	"testing"
	"testing/synctest"
	"time"

	"github.com/routecache/routecache/core/internal/scope"
)

// Nodes of different releases must agree on these keys and values.
func TestProtocolIsFrozen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := &Node{Config: Config{Prefix: "routecache:"}}
		epoch := n.epochItem(0x0102030405060708, 9, time.Minute)
		log := n.logItem(logValue{logPosition: logPosition{7, 1}}, []scope.ID{3})
		for name, c := range map[string][2]string{
			"entry key":   {n.key(entryKey, "name", 5), "routecache:r:332fx1IgoJDWhtwsx7m0I2Wij7cvyij0_2BkZyA7G64"},
			"lease key":   {n.LeaseKey("name", 5), "routecache:l:332fx1IgoJDWhtwsx7m0I2Wij7cvyij0_2BkZyA7G64"},
			"history key": {n.key(historyKey, "name", 0), "routecache:h:2dh7M0-jW_udZhQeMv9I_w4IIG5KrdPz4A5h9yKlE94"},
			"epoch key":   {epoch.Key, "routecache:e:AQIDBAUGBwg"},
			"epoch":       {hex.EncodeToString(epoch.Value), "65" + "0000000000000009" + "00000000386d43bc"},
			"log key":     {log.Key, "routecache:tags"},
			"log":         {hex.EncodeToString(log.Value), "74" + "0000000000000007" + "0000000000000002" + "0000000000000003"},
			"lease":       {hex.EncodeToString((&Lease{owner: 1}).value(2)), "48" + "0000000000000001" + "0000000000000002"},
			"channel":     {n.channel(), "routecache:events"},
		} {
			if c[0] != c[1] {
				t.Errorf("%s is %s, want %s", name, c[0], c[1])
			}
		}
	})
}
