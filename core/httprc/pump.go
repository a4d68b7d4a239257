package httprc

import (
	"errors"
	"fmt"
	"net/http"
)

// pump sends a flushed response while it is still being recorded. It has a goroutine of its
// own, so that a client that reads slowly does not slow the handler that others wait for.
type pump struct {
	sent  int           // how much of the body has been taken for sending
	flush bool          // a flush is owed
	done  chan struct{} // non-nil while the goroutine runs
}

// kick has what is held sent and flushed. The writer's lock is held.
func (w *Writer) kick() {
	if w.discarded {
		return
	}
	p := &w.held.pump
	if p.flush = true; p.done == nil {
		p.done = make(chan struct{})
		go w.runPump()
	}
}

func (w *Writer) runPump() {
	h := w.held
	w.mu.Lock()
	defer w.mu.Unlock()
	for h.pump.flush && h.err == nil {
		chunk := h.body[h.pump.sent:]
		h.pump.sent, h.pump.flush = len(h.body), false
		w.mu.Unlock()
		err := w.sendAndFlush(chunk)
		w.mu.Lock()
		h.err = err
	}
	close(h.pump.done)
	h.pump.done = nil
}

func (w *Writer) sendAndFlush(chunk []byte) (err error) {
	defer func() { // no server stands behind this goroutine
		if v := recover(); v != nil {
			err = fmt.Errorf("routecache: the response writer panicked: %v", v)
		}
	}()
	if len(chunk) > 0 {
		if _, err := w.w.Write(chunk); err != nil {
			return err
		}
	}
	if err := http.NewResponseController(w.w).Flush(); !errors.Is(err, http.ErrNotSupported) {
		return err
	}
	return nil
}

// drain waits for the pump and writes the rest of what is held. The writer's lock is held.
func (w *Writer) drain() {
	h := w.held
	for h.pump.done != nil {
		done := h.pump.done
		w.mu.Unlock()
		<-done
		w.mu.Lock()
	}
	if rest := h.body[min(h.pump.sent, len(h.body)):]; len(rest) > 0 && h.err == nil && !w.discarded {
		h.pump.sent = len(h.body)
		_, h.err = w.w.Write(rest)
	}
}
