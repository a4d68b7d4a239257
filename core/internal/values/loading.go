package values

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
)

const maxNoteSize = 1024

// loading is what a loader's context carries.
type loading struct {
	cache *Cache
	keys  []string
	outer *loading

	mu   sync.Mutex
	note string
	tags []string
}

type loadingKey struct{}

func loadingIn(ctx context.Context) *loading {
	l, _ := ctx.Value(loadingKey{}).(*loading)
	return l
}

// includes reports whether l, or a load that it is part of, is for key.
func (l *loading) includes(c *Cache, key string) bool {
	return l != nil && (l.cache == c && slices.Contains(l.keys, key) || l.outer.includes(c, key))
}

func (l *loading) declared() (note string, tags []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.note, slices.Clone(l.tags)
}

var errNoLoader = errors.New("routecache: the context is not a loader's")

// SetNote attaches a note to what the loader that was given ctx returns.
func SetNote(ctx context.Context, note string) error {
	l := loadingIn(ctx)
	if l == nil {
		return errNoLoader
	}
	if len(note) > maxNoteSize {
		return fmt.Errorf("routecache: a note is at most %d bytes long, not %d", maxNoteSize, len(note))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.note = strings.Clone(note)
	return nil
}

// AddTags tags what the loader that was given ctx returns.
func AddTags(ctx context.Context, tags []string) error {
	l := loadingIn(ctx)
	if l == nil {
		return errNoLoader
	}
	if slices.Contains(tags, "") {
		return errors.New("routecache: a tag is empty")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, tag := range tags {
		l.tags = append(l.tags, strings.Clone(tag))
	}
	return nil
}
