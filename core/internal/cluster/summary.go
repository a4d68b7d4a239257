package cluster

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/routecache/routecache/core/internal/clock"
	"github.com/routecache/routecache/core/internal/guard"
	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/wire"
)

// A node leaves a summary of its counters under a key of its own, and its id in a list. It does
// so for a while after a reader's message, or for good if it has been told to keep one there.
const (
	summaryKey = 'n'

	summarizeEvery = 2 * time.Second
	summaryTTL     = 20 * time.Second
	wantedFor      = time.Minute
	listedFor      = 24 * time.Hour

	maxNodes       = 256
	maxSummarySize = 4 << 20
)

type summaries struct {
	summarize         atomic.Pointer[func() []byte]
	keep, running     atomic.Bool
	wantedAt, askedAt atomic.Int64
}

func (n *Node) summaryKey(id uint64) string {
	return n.keyOf(summaryKey, binary.BigEndian.AppendUint64(nil, id))
}

// SetSummary says how to summarize this node.
func (n *Node) SetSummary(summarize func() []byte) { n.summaries.summarize.Store(&summarize) }

// KeepSummary has the node leave summaries until it is closed, wanted or not.
func (n *Node) KeepSummary() {
	n.summaries.keep.Store(true)
	n.startSummaries()
}

func (n *Node) startSummaries() {
	s := &n.summaries
	if s.wantedAt.Store(clock.Now()); s.summarize.Load() == nil || s.running.Swap(true) {
		return
	}
	n.Tasks.Go(func() {
		defer s.running.Store(false)
		for s.keep.Load() || clock.Since(s.wantedAt.Load()) < wantedFor {
			// Without the jitter, nodes that start together keep colliding.
			if n.leaveSummary(); !n.Tasks.Sleep(summarizeEvery - rand.N(summarizeEvery/10)) {
				n.attempt(remove(n.summaryKey(n.id)))
				return
			}
		}
	})
}

// leaveSummary ignores failure, since the next one follows soon.
func (n *Node) leaveSummary() {
	key := n.summaryKey(n.id)
	record := &wire.Record{Kind: wire.History, Stored: time.Now().UnixNano(), TTL: summaryTTL, Body: (*n.summaries.summarize.Load())()}
	written, _ := n.do(set(key, n.Codec.Encode(key, record), summaryTTL))
	list, ids, err := n.listed(context.Background())
	if err != nil || !written.Done || slices.Contains(ids, n.id) {
		return
	}
	// The node joins the list, and takes out those that have no summary.
	values, err := n.readSummaries(context.Background(), ids)
	live := binary.BigEndian.AppendUint64(nil, n.id)
	for i, value := range values {
		if len(value) > len(guard.Tombstone) {
			live = binary.BigEndian.AppendUint64(live, ids[i])
		}
	}
	if err == nil && len(live) <= 8*maxNodes {
		next := append(binary.BigEndian.AppendUint16([]byte{summaryKey}, uint16(len(live)/8)), live...)
		n.attempt(swap(list, set(n.Prefix+"nodes", next, listedFor)))
	}
}

// listed reads a letter, a count in two bytes, and so many ids. Garbage is an empty list.
func (n *Node) listed(ctx context.Context) (list []byte, ids []uint64, err error) {
	if list, err = n.get(ctx, n.Prefix+"nodes"); len(list) >= 3 && list[0] == summaryKey {
		for count, b := int(binary.BigEndian.Uint16(list[1:])), list[3:]; len(ids) < min(count, maxNodes) && len(b) >= 8; b = b[8:] {
			ids = append(ids, binary.BigEndian.Uint64(b))
		}
	}
	return list, ids, err
}

func (n *Node) readSummaries(ctx context.Context, ids []uint64) ([][]byte, error) {
	return n.Guard.Read(ctx, lists.Map(ids, n.summaryKey)...)
}

// Summaries returns those that the other nodes have left, and asks them for more. It leaves out
// one that it cannot read.
func (n *Node) Summaries(ctx context.Context) (bodies [][]byte, err error) {
	if last := n.summaries.askedAt.Load(); clock.Since(last) >= wantedFor/10 && n.summaries.askedAt.CompareAndSwap(last, clock.Now()) {
		n.Tasks.Go(func() { n.attempt(n.message(summariesWanted, nil)) })
	}
	_, ids, err := n.listed(ctx)
	if ids = slices.DeleteFunc(ids, func(id uint64) bool { return id == n.id }); len(ids) == 0 {
		return nil, err
	}
	values, err := n.readSummaries(ctx, ids)
	for i, raw := range values {
		var record wire.Record
		if n.Codec.Decode(&record, n.summaryKey(ids[i]), raw, maxSummarySize) == nil {
			bodies = append(bodies, record.Body)
		}
	}
	return bodies, err
}
