package filestore

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
)

// bootName reads the count of boots that Windows keeps.
func bootName() (string, error) {
	const path = `SYSTEM\CurrentControlSet\Control\Session Manager\Memory Management\PrefetchParameters`
	key, err := registry.OpenKey(registry.LOCAL_MACHINE, path, registry.QUERY_VALUE)
	if err != nil {
		return "", err
	}
	defer key.Close()
	boots, _, err := key.GetIntegerValue("BootId")
	return strconv.FormatUint(boots, 10), err
}

// createDir creates a directory that only this user and the system can enter, or with
// ShareWithGroup one that inherits its permissions. One that exists is left as it is.
func (c config) createDir(path string) error {
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return err
	}
	var security *windows.SecurityAttributes
	if !c.group {
		if security, err = privateSecurity(); err != nil {
			return err
		}
	}
	if err := windows.CreateDirectory(name, security); err != nil && !errors.Is(err, fs.ErrExist) {
		return &fs.PathError{Op: "mkdir", Path: path, Err: err}
	}
	return nil
}

func privateSecurity() (*windows.SecurityAttributes, error) {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return nil, err
	}
	descriptor, err := windows.SecurityDescriptorFromString("D:P(A;OICI;FA;;;SY)(A;OICI;FA;;;" + user.User.Sid.String() + ")")
	if err != nil {
		return nil, err
	}
	security := &windows.SecurityAttributes{SecurityDescriptor: descriptor}
	security.Length = uint32(unsafe.Sizeof(*security))
	return security, nil
}

func openLock(shard *os.Root) (*os.File, error) {
	return os.OpenFile(filepath.Join(shard.Name(), lockName), os.O_RDWR|os.O_CREATE, 0o600)
}

func tryLock(f *os.File) (bool, error) {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	err := windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, new(windows.Overlapped))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return false, nil
	}
	return err == nil, err
}

func unlock(f *os.File) {
	_ = windows.UnlockFileEx(windows.Handle(f.Fd()), 0, 1, 0, new(windows.Overlapped))
}

func isDiskFull(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}

func touch(path string) { _ = os.Chtimes(path, time.Time{}, time.Now()) }

// No file is kept open on Windows, where that can stop it from being replaced.
func identifyDir(string) dirID { return noDir }

type readOnlyFile struct{ *os.File }

func (readOnlyFile) IsLinked() bool { return false }

// openToRead goes through an [os.Root], because a file that [os.Open] holds cannot be
// replaced or removed.
func openToRead(path string) (readOnlyFile, error) {
	f, err := os.OpenInRoot(filepath.Split(path))
	return readOnlyFile{f}, err
}

func (f readOnlyFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
