package filestore

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/httprc"
)

const diskSize = 1 << 20

// onSmallDisk runs test in a child process that has a file system of diskSize to itself.
func onSmallDisk(t *testing.T, test func(dir string)) {
	const noMount = "this system does not let a test mount a file system"
	if dir := os.Getenv(childDir); dir != "" {
		if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size="+strconv.Itoa(diskSize)); err != nil {
			t.Fatal(noMount, err)
		}
		test(dir)
		return
	}
	cmd := child(t, t.TempDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := cmd.CombinedOutput()
	if ran := errors.As(err, new(*exec.ExitError)); err != nil && (!ran || strings.Contains(string(output), noMount)) {
		t.Skip(noMount, err)
	} else if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func TestDiskSmallerThanTheBudgetEvicts(t *testing.T) {
	onSmallDisk(t, func(dir string) {
		s := newStore(t, dir)
		value := strings.Repeat("x", diskSize/20)
		for i := range 100 {
			set(t, s, strconv.Itoa(i), []byte(value), time.Hour)
			expect(t, s, strconv.Itoa(i), value)
		}
	})
}

func TestFullDiskFailsNoRequestAndServesNothingOld(t *testing.T) {
	onSmallDisk(t, func(dir string) {
		version := 1
		newNode := func() (*routecache.Engine, func() string) {
			engine, err := routecache.New(newStore(t, dir), routecache.StoreTimeout(time.Minute), routecache.Logger(slog.New(slog.DiscardHandler)))
			must(t, err)
			t.Cleanup(func() { _ = engine.Close() })
			handler := httprc.Middleware(engine)(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, version) }))
			return engine, func() string {
				w := httptest.NewRecorder()
				handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/a", nil))
				if w.Code != http.StatusOK || w.Body.String() != strconv.Itoa(version) {
					t.Fatalf("got %d %q, want version %d", w.Code, w.Body, version)
				}
				return w.Header().Get("X-Cache")
			}
		}
		writer, _ := newNode()
		_, read := newNode()
		if read(); read() != "HIT" {
			t.Fatal("the response was not cached")
		}

		// Another program takes whatever room the store frees.
		hog, err := os.Create(filepath.Join(dir, "hog"))
		must(t, err)
		for range 10 {
			for err = nil; err == nil; {
				_, err = hog.Write(make([]byte, blockSize))
			}
			version++
			_ = writer.InvalidateRoute(t.Context(), "/a")
			read()
		}
		_, readOnNewNode := newNode()
		readOnNewNode()

		must(t, hog.Truncate(0))
		for deadline := time.Now().Add(30 * time.Second); read() != "HIT"; time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("caching did not resume")
			}
		}
		must(t, hog.Close())
	})
}
