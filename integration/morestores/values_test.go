package morestores_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
)

// testValues takes a value with all that it can have from one engine to another.
func testValues(t *testing.T, stores [2]routecache.Store) {
	ctx, prefix := t.Context(), rand.Text()+":"
	a, b := newEngine(t, stores[0], prefix), newEngine(t, stores[1], prefix)
	key, keep := routecache.EncryptionKey(bytes.Repeat([]byte{1}, 32)), routecache.KeepHistory(2, time.Hour)
	equal := func(what, want string, got ...any) {
		t.Helper()
		if fmt.Sprintf("%v", got) != want {
			t.Errorf("%s: got %v, want %s", what, got, want)
		}
	}
	for version := range 3 {
		_, err := routecache.Fetch(ctx, a, "id", func(ctx context.Context) (int, error) {
			must(t, routecache.SetNote(ctx, "loading"))
			info, err := b.Inspect(ctx, "id")
			equal("the running load", "[true loading <nil>]", info.Loading, info.Note, err)
			return version, routecache.AddKeys(ctx, "mail")
		}, key, keep)
		must(t, err)
		value, found, err := routecache.Get[int](ctx, b, "mail", key)
		equal("by the further key", fmt.Sprint([]any{version, true, nil}), value, found, err)
		if err := routecache.Set(ctx, b, "id", 9); !errors.Is(err, routecache.ErrWrongEncryptionKey) {
			t.Errorf("Set without the encryption key gave %v", err)
		}
		must(t, b.InvalidateKeys(ctx, "mail"))
	}
	versions, err := routecache.History[int](ctx, b, "id", key)
	if must(t, err); len(versions) != 2 || versions[0].Value != 2 || versions[1].Value != 1 {
		t.Errorf("the history is %v", versions)
	}
	must(t, b.EraseHistory(ctx, "id"))
	versions, err = routecache.History[int](ctx, a, "id", key)
	equal("the erased history", "[[] <nil>]", versions, err)
}
