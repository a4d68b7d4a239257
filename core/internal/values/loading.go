package values

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/lists"
	"github.com/routecache/routecache/core/internal/task"
)

const maxNoteSize = 1024

// loading is what a loader's context carries.
type loading struct {
	cache *Cache
	keys  []string
	fills []*cache.Fill // none if the load is not cached
	many  bool
	outer *loading

	mu   sync.Mutex
	note string
	// aliases has the further keys of each of keys.
	aliases map[string][]string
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

// declared returns what the loader has given to SetNote and AddKeys so far.
func (l *loading) declared() (note string, aliases map[string][]string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.note, maps.Clone(l.aliases)
}

var errNoLoader = errors.New("routecache: the context is not a loader's")

// SetNote attaches a note to the load that ctx belongs to, and to what it returns.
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
	if note != l.note {
		l.note = strings.Clone(note)
		task.Each(len(l.fills), cache.Parallel, func(i int) { l.fills[i].SetNote(l.note) })
	}
	return nil
}

// AddTags tags the result of the handler or loader that was given ctx. A request that bypasses the
// cache keeps its own context, which only inRequest shows.
func AddTags(ctx context.Context, tags []string, inRequest bool) error {
	if slices.Contains(tags, "") {
		return errors.New("routecache: a tag is empty")
	}
	if cache.AddTags(ctx, lists.Map(tags, strings.Clone)) || loadingIn(ctx) != nil || inRequest {
		return nil
	}
	return errors.New("routecache: the context is neither a loader's nor a handler's")
}
