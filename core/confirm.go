package routecache

import (
	"context"
	"time"

	"github.com/routecache/routecache/core/internal/cluster"
)

// An L1 entry is trusted for maxLag after the shared store was last asked about it,
// so the limit on lag rests on no notification. A hit in the second half of that
// time has the entry confirmed in the background, so a hot one never waits.
const (
	maxConfirms       = 4096
	confirmBatch      = 128
	confirmBatchBytes = 1 << 20
	confirmGather     = 10 * time.Millisecond
)

// An L1 that lags must not hand an old value to a handler or loader whose result will be
// stored under the new epochs, or the lag would last a whole lifetime and reach every
// node. So their context says when they began, and a copy vouched for before that is
// read again.
type fillBeganKey struct{}

func duringFill(ctx context.Context, began int64) context.Context {
	return context.WithValue(ctx, fillBeganKey{}, began)
}

// fillBegan is zero outside a fill, and where it makes no difference.
func (e *Engine) fillBegan(ctx context.Context) (began int64) {
	if e.isL1() {
		began, _ = ctx.Value(fillBeganKey{}).(int64)
	}
	return began
}

// trusts reports whether a local entry was vouched for late enough for the fill that asks.
func (q *lookup) trusts(en *Entry) bool {
	return q.inFill == 0 || en.more.trusted.Load()-maxLag > q.inFill
}

func (e *Engine) askToConfirm(en *Entry) {
	if en.more.copy == nil || en.more.confirming.Load() || !en.more.confirming.CompareAndSwap(false, true) {
		return
	}
	select {
	case e.confirms <- en:
	default:
	}
}

func (e *Engine) confirmCopies() {
	for {
		var batch []*Entry
		select {
		case <-e.tasks.Closing():
			return
		case en := <-e.confirms:
			batch = append(batch, en)
		}
		if len(e.confirms) < confirmBatch {
			time.Sleep(confirmGather)
		}
		for size := batch[0].size; len(e.confirms) > 0 && len(batch) < confirmBatch && size < confirmBatchBytes; {
			en := <-e.confirms
			batch, size = append(batch, en), size+en.size
		}
		copies := make([]*cluster.Copy, len(batch))
		for i, en := range batch {
			copies[i] = en.more.copy
		}
		asked := now()
		for i, confirmed := range e.node.Confirm(copies) {
			if more := batch[i].more; confirmed {
				more.trusted.Store(asked + maxLag)
				more.confirming.Store(false)
			}
		}
	}
}
