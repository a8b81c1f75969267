package host

import (
	"errors"
	"os"
	"syscall"
)

// Sync leaves out the file's times, so that an overwrite need not wait for the file system's
// own log. Other systems use os.File.Sync, which on macOS is F_FULLFSYNC.
func (f osFile) Sync() error {
	for {
		err := syscall.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &os.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
		}
	}
}
