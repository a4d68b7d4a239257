package filestore

import (
	"hash/maphash"
	"sync"
	"time"
)

const (
	hotSlots = 256
	// maxHotSize bounds the memory that hot files take, and the disk once they are deleted.
	maxHotSize = 32 << 10
)

// hotFiles keeps the files that are read most open, with their values. A file is never
// changed, only replaced or removed, and either unlinks it. So a value is current while
// its file is linked, and asking that costs a fraction of opening and reading the file.
type hotFiles struct {
	seed  maphash.Seed
	slots [hotSlots]hotSlot
}

type hotSlot struct {
	mu  sync.Mutex
	hot *hotFile
}

type hotFile struct {
	key  string
	dir  dirID // a file stays linked when the store's directory is moved away
	file readOnlyFile
	content
}

// dirID tells a directory from one that takes its place.
type dirID uint64

// noDir stands for a directory that cannot be identified, whose files are not kept open.
const noDir dirID = 0

func (h *hotFiles) slot(key string) *hotSlot { return &h.slots[maphash.String(h.seed, key)%hotSlots] }

// get returns nil unless it has the current value of key.
func (h *hotFiles) get(key string, dir dirID) []byte {
	slot := h.slot(key)
	slot.mu.Lock()
	defer slot.mu.Unlock()
	hot := slot.hot
	if hot == nil || hot.key != key {
		return nil
	}
	if hot.dir != dir || time.Now().UnixMilli() >= hot.expires || !hot.file.IsLinked() {
		slot.replace(nil)
		return nil
	}
	return hot.value
}

// keep takes over the file, and closes the one whose slot it needs.
func (h *hotFiles) keep(hot *hotFile) {
	slot := h.slot(hot.key)
	slot.mu.Lock()
	defer slot.mu.Unlock()
	slot.replace(hot)
}

// clear closes every file.
func (h *hotFiles) clear() {
	for i := range h.slots {
		slot := &h.slots[i]
		slot.mu.Lock()
		slot.replace(nil)
		slot.mu.Unlock()
	}
}

func (s *hotSlot) replace(hot *hotFile) {
	if s.hot != nil {
		s.hot.file.Close()
	}
	s.hot = hot
}
