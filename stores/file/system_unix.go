//go:build linux || darwin

package filestore

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// createDir creates a directory, or checks that one which exists is closed to other users.
// They could otherwise read responses, or plant them.
func (c config) createDir(path string) error {
	if err := os.Mkdir(path, c.dirMode()); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	info, err := os.Lstat(path)
	if err != nil {
		return err
	}
	mode, ours := info.Mode(), int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid()
	switch {
	case !mode.IsDir():
		return fmt.Errorf("%s is not a directory", path)
	case mode.Perm()&^c.dirMode() != 0:
		return fmt.Errorf("%s is open to other users: its mode is %o, and should be %o", path, mode.Perm(), c.dirMode())
	case !ours && !c.group:
		return fmt.Errorf("%s belongs to another user; use another directory, or ShareWithGroup", path)
	case ours && c.group:
		// The umask may have taken the group's access. Setgid passes the group on.
		return os.Chmod(path, c.dirMode()|fs.ModeSetgid)
	}
	return nil
}

// openLock opens the shard's directory itself, which needs no room on the disk.
func openLock(shard *os.Root) (*os.File, error) { return shard.Open(".") }

func tryLock(f *os.File) (bool, error) {
	err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) || errors.Is(err, unix.EINTR) {
		return false, nil
	}
	return err == nil, err
}

// unlock does not leave it to Close, since a child that is being forked shares the lock.
func unlock(f *os.File) { _ = unix.Flock(int(f.Fd()), unix.LOCK_UN) }

func isDiskFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

func touch(path string) { _ = unix.Utimes(path, nil) }

func identifyDir(path string) dirID {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return noDir
	}
	return dirID(stat.Ino)
}

// readOnlyFile is a bare descriptor. An [os.File] takes more system calls to open than
// a small file takes to read.
type readOnlyFile int

func openToRead(path string) (readOnlyFile, error) {
	for {
		fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
		if err == nil {
			return readOnlyFile(fd), nil
		}
		if !errors.Is(err, unix.EINTR) {
			return 0, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

func (f readOnlyFile) Read(p []byte) (int, error) {
	for {
		switch n, err := unix.Read(int(f), p); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, os.NewSyscallError("read", err)
		case n == 0:
			return 0, io.EOF
		default:
			return n, nil
		}
	}
}

func (f readOnlyFile) Size() (int64, error) {
	var stat unix.Stat_t
	err := unix.Fstat(int(f), &stat)
	return stat.Size, os.NewSyscallError("fstat", err)
}

// IsLinked reports whether a file that has been touched is still where it was. Counting
// links is not enough, since a backup may have made one. But touching sets both of these
// times, and making or removing a link sets only the first.
func (f readOnlyFile) IsLinked() bool {
	var stat unix.Stat_t
	return unix.Fstat(int(f), &stat) == nil && stat.Nlink == 1 && stat.Ctim == stat.Mtim
}

func (f readOnlyFile) Close() { _ = unix.Close(int(f)) }
