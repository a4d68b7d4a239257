package admin

import (
	"context"
	"time"
)

// clusterTimeout keeps a slow store from holding up this node's own counts.
const clusterTimeout = 2 * time.Second

// clusterBody is the sum over all nodes.
type clusterBody struct {
	countsBody
	// Nodes has the one that answers first.
	Nodes []nodeBody `json:"nodes"`
	// Error says why the other nodes are missing.
	Error string `json:"error,omitempty"`
}

// nodeBody counts a node's reads, without those of the admin page.
type nodeBody struct {
	Node          string    `json:"node"`
	Since         time.Time `json:"since"`
	UptimeSeconds float64   `json:"uptime_seconds"` // when it had these counts
	Hit           uint64    `json:"hit"`
	Stale         uint64    `json:"stale"`
	Miss          uint64    `json:"miss"`
	Bypass        uint64    `json:"bypass"`
	Mismatches    uint64    `json:"mismatches"`
	Quarantined   int       `json:"quarantined_routes"`
	Pending       int       `json:"pending_invalidations"`
}

func (h *handler) cluster(ctx context.Context, statsPath string) *clusterBody {
	ctx, cancel := context.WithTimeout(ctx, clusterTimeout)
	defer cancel()
	total, nodes, err := h.engine.ClusterStats(ctx)
	body := &clusterBody{countsBody: newCounts(&total, statsPath)}
	if err != nil {
		body.Error = err.Error()
	}
	for _, s := range nodes {
		node := nodeBody{Node: s.Node, Since: s.Since, UptimeSeconds: s.At.Sub(s.Since).Seconds(), Pending: s.PendingInvalidations}
		for _, rt := range s.Routes {
			if leadsHere(rt.Route, statsPath) {
				continue
			}
			node.Hit += rt.LocalHits + rt.SharedHits + rt.Coalesced
			node.Stale += rt.Stale
			node.Miss += rt.Misses
			node.Bypass += sum(rt.Bypasses) - rt.Bypasses["method"]
			if node.Mismatches += sum(rt.Mismatches); rt.Quarantined {
				node.Quarantined++
			}
		}
		body.Nodes = append(body.Nodes, node)
	}
	return body
}

func sum(counts map[string]uint64) (total uint64) {
	for _, n := range counts {
		total += n
	}
	return total
}
