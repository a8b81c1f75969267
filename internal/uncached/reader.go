package uncached

import (
	"errors"
	"io"
	"syscall"
)

const (
	// windowBytes is the size of each read. Go aligns a buffer of this size to a page.
	windowBytes = 256 << 10
	alignment   = 4 << 10
)

// Reader is an io.ReaderAt for one goroutine, which reads mostly in order.
type Reader struct {
	file   io.ReaderAt
	direct bool
	read   func(bytes int)
	// window is the file's bytes from offset on.
	window []byte
	offset int64
}

type descriptor interface{ Fd() uintptr }

// NewReader takes a file that was opened for it alone. It calls read after each read of the disk.
func NewReader(file io.ReaderAt, read func(bytes int)) *Reader {
	d, onDisk := file.(descriptor)
	return &Reader{file: file, direct: onDisk && setDirect(d.Fd(), true) == nil, read: read, window: make([]byte, 0, windowBytes)}
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, offset int64) (n int, err error) {
	for n < len(p) {
		at := offset + int64(n)
		if at < r.offset || at >= r.offset+int64(len(r.window)) {
			if err := r.fill(at); err != nil {
				return n, err
			}
		}
		n += copy(p[n:], r.window[at-r.offset:])
	}
	return n, nil
}

// fill moves the window over a byte.
func (r *Reader) fill(at int64) error {
	r.offset = at &^ (alignment - 1)
	n, err := r.file.ReadAt(r.window[:windowBytes], r.offset)
	r.window = r.window[:n]
	r.read(n)
	switch misaligned := r.direct && errors.Is(err, syscall.EINVAL); {
	case at < r.offset+int64(n):
		return nil
	case misaligned: // The file ends here, or its disk has larger sectors. A usual read tells which.
		r.direct = false
		if err := setDirect(r.file.(descriptor).Fd(), false); err != nil {
			return err
		}
		return r.fill(at)
	}
	return err
}

// Forget drops a file from the kernel's cache, so that other readers meet the damage that a Reader has met.
func Forget(file io.ReaderAt) {
	if d, onDisk := file.(descriptor); onDisk {
		forget(d.Fd())
	}
}
