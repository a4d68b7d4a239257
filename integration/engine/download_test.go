package engine

import (
	"net/http"
	"testing"

	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestRevalidatingADownloadDoesNotReadItAll(t *testing.T) {
	for name, abort := range map[string]bool{"a file server": false, "a reverse proxy": true} {
		t.Run(name, func(t *testing.T) {
			mebibytes := 0
			r := newRig(t, memorystore.New(), func(w http.ResponseWriter, _ *http.Request) {
				addLines(w.Header(), []string{`ETag: "v1"`, "Content-Length: 1073741824"})
				for chunk := make([]byte, 1<<20); mebibytes < 1024; mebibytes++ {
					if _, err := w.Write(chunk); err != nil && abort {
						panic(http.ErrAbortHandler)
					} else if err != nil {
						return
					}
				}
			})
			equal(t, "the status", r.want("MISS", "/", `If-None-Match: "v1"`).Code, http.StatusNotModified)
			if mebibytes > 8 {
				t.Errorf("the handler wrote %d MiB that nobody reads", mebibytes)
			}
		})
	}
}
