package tier

import (
	"context"

	"github.com/routecache/routecache/core/internal/cluster"
)

func (t *shared) Lease(q *Query, s *Snapshot) *Lease {
	if s.read == nil {
		return nil
	}
	return t.node.ContendFor(s.read, q.Life)
}

func (t *shared) Leased(ctx context.Context, s *Snapshot) (bool, error) {
	if s.read == nil || s.Version == 0 {
		return false, nil
	}
	return t.node.Busy(ctx, t.node.LeaseKey(s.read.Name, s.Version))
}

func (t *shared) Exclusive(ctx context.Context, key string, work func(context.Context)) error {
	lease := t.node.Contend(t.node.LeaseKey(t.name(key), 0))
	defer func() {
		if lease.Release(cluster.Free, 0); lease.Won() {
			lease.Settle()
		}
	}()
	if state, err := lease.Try(ctx, cluster.Free); state != cluster.Won {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-lease.Lost():
		case <-t.tasks.Closing(): // the node is about to give the lease up
		case <-ctx.Done():
		}
		cancel()
	}()
	work(ctx)
	return nil
}
