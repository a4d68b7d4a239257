package engine

import (
	"bytes"
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	routecache "github.com/routecache/routecache/core"
)

// goldenValues is what fetchRecord first left in a shared store, for "old" and then for "new":
// a value under its own encryption key, its further key, and their histories. Never rewrite it.
const goldenValues = "testdata/values-v1.json"

var recordKey = routecache.EncryptionKey(bytes.Repeat([]byte{7}, 32))

func fetchRecord(r *release, key, value string, opts ...routecache.Option) string {
	got, err := routecache.Fetch(r.t.Context(), r.engine, key, func(ctx context.Context) (string, error) {
		return value, routecache.AddKeys(ctx, "id", "mail")
	}, append(opts, recordKey, routecache.KeepHistory(5, time.Hour))...)
	equal(r.t, "the error of Fetch", err, nil)
	return got
}

func TestStoredRecordsStayReadable(t *testing.T) {
	golden := readStore(t, goldenValues)
	synctest.Test(t, func(t *testing.T) {
		r := newRelease(t, "this", golden, func(string) bool { return true })
		equal(t, "the values", fetchRecord(r, "id", "this")+" "+fetchRecord(r, "mail", "this"), "new new")
		equal(t, "the error of InvalidateKeys", r.engine.InvalidateKeys(t.Context(), "mail"), nil)
		equal(t, "the value, once dropped,", fetchRecord(r, "id", "this"), "this")

		versions, err := routecache.History[string](t.Context(), r.engine, "mail", recordKey)
		equal(t, "the error of History", err, nil)
		var got []any
		for _, v := range versions {
			got = append(got, v.Value, time.Since(v.StoredAt))
		}
		equal(t, "the history", fmt.Sprint(got), "[this 0s new 0s old 0s]")
	})
}
