//go:build linux || darwin

package filestore

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	routecache "github.com/routecache/routecache/core"
)

const childDir = "FILESTORE_TEST_DIR"

// child returns a command that runs the calling test again, with childDir set to dir.
func child(t *testing.T, dir string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=2m")
	cmd.Env = append(os.Environ(), childDir+"="+dir)
	return cmd
}

func TestKilledWriterLeavesNoTornValueAndNoLock(t *testing.T) {
	const size, budget = 1 << 20, 8 << 20
	if dir := os.Getenv(childDir); dir != "" {
		s := newStore(t, dir, MaxBytes(budget))
		for i := 0; ; i++ {
			set(t, s, "a", bytes.Repeat([]byte{byte(i)}, size), time.Hour)
			if i == 0 {
				fmt.Println("writing")
			}
		}
	}
	dir := t.TempDir()
	s := newStore(t, dir, MaxBytes(budget))
	// Each kill may leave a reservation behind, and these add up to more than the budget.
	for round := range 20 {
		cmd := child(t, dir)
		out, err := cmd.StdoutPipe()
		must(t, err)
		must(t, cmd.Start())
		_, err = fmt.Fscanln(out, new(string))
		must(t, err)
		time.Sleep(time.Duration(round) * 150 * time.Microsecond) // moves the kill through a write
		must(t, cmd.Process.Kill())
		_ = cmd.Wait()

		// The value may have been evicted, but a file in its place must be whole.
		value := get(t, s, "a")
		if _, err := os.Stat(s.path(locate("a"))); err == nil && (len(value) != size || bytes.Count(value, value[:1]) != size) {
			t.Fatalf("round %d left a torn value", round)
		}
		swapped, err := s.CompareAndSwap(t.Context(), value, routecache.Item{Key: "a", Value: []byte("1"), TTL: time.Hour})
		if !swapped || err != nil {
			t.Fatalf("round %d: the swap gave %t, %v", round, swapped, err)
		}
	}
}

func TestSwapIsAtomicAcrossProcesses(t *testing.T) {
	const processes, increments = 3, 200
	if dir := os.Getenv(childDir); dir != "" {
		s := newStore(t, dir)
		for done := 0; done < increments; {
			old := get(t, s, "n")
			n, _ := strconv.Atoi(string(old))
			swapped, err := s.CompareAndSwap(t.Context(), old, routecache.Item{Key: "n", Value: []byte(strconv.Itoa(n + 1)), TTL: time.Hour})
			if must(t, err); swapped {
				done++
			}
		}
		return
	}
	dir := t.TempDir()
	var children []*exec.Cmd
	for range processes {
		cmd := child(t, dir)
		must(t, cmd.Start())
		children = append(children, cmd)
	}
	for _, cmd := range children {
		must(t, cmd.Wait())
	}
	expect(t, newStore(t, dir), "n", strconv.Itoa(processes*increments))
}

func TestPermissions(t *testing.T) {
	for name, tt := range map[string]struct {
		umask     int
		opts      []Option
		dir, file fs.FileMode
	}{
		"private": {0, nil, 0o700, 0o600},
		"group":   {0o077, []Option{ShareWithGroup()}, 0o770, 0o660},
	} {
		t.Run(name, func(t *testing.T) {
			defer syscall.Umask(syscall.Umask(tt.umask))
			s := newStore(t, t.TempDir(), tt.opts...)
			set(t, s, "a", []byte("1"), time.Hour)
			must(t, filepath.Walk(s.dir, func(path string, info fs.FileInfo, err error) error {
				if must(t, err); info.Mode().Perm() != map[bool]fs.FileMode{true: tt.dir, false: tt.file}[info.IsDir()] {
					t.Errorf("%s has the mode %v", path, info.Mode())
				}
				return nil
			}))
		})
	}
}

func TestRefusesADirectoryThatOthersControl(t *testing.T) {
	cases := map[string]func(path string) error{
		"open to other users": func(path string) error { return os.Chmod(path, 0o777) },
		"not a directory": func(path string) error {
			must(t, os.Remove(path))
			return os.Symlink(t.TempDir(), path)
		},
	}
	if os.Geteuid() == 0 {
		cases["belongs to another user"] = func(path string) error { return os.Chown(path, 12345, 12345) }
	}
	for want, spoil := range cases {
		dir := t.TempDir()
		must(t, os.Mkdir(filepath.Join(dir, "routecache"), 0o700))
		must(t, spoil(filepath.Join(dir, "routecache")))
		if _, err := New(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
