package crashfs

import (
	"io"
	"io/fs"
	"slices"
)

const sectorBytes = 512

// inode is a file's contents, as a process sees them and as the disk has them.
type inode struct {
	visible, durable []byte
	dirty            []int // sectors that the next sync will write, perhaps with repeats
}

func extend(b []byte, size int) []byte {
	if size > cap(b) {
		b = slices.Grow(b, max(size, 4*cap(b))-len(b)) // A journal's segment grows to megabytes in small steps.
	}
	return append(b, make([]byte, max(0, size-len(b)))...)
}

// writeBack moves to the disk those dirty sectors that survive, and forgets the others.
func (n *inode) writeBack(survives func() bool) {
	slices.Sort(n.dirty)
	for _, sector := range slices.Compact(n.dirty) {
		if survives() {
			start, end := sector*sectorBytes, min((sector+1)*sectorBytes, len(n.visible))
			n.durable = extend(n.durable, end)
			copy(n.durable[start:], n.visible[start:end])
		}
	}
	n.dirty = n.dirty[:0]
}

func (n *inode) crash(survives func() bool) {
	n.writeBack(survives)
	if survives() {
		n.durable = extend(n.durable, len(n.visible))
	}
	n.visible = append(n.visible[:0], n.durable...)
}

// handle is an open file.
type handle struct {
	fs   *FS
	file *inode
	path string
	life int
}

// locked runs step under the file system's lock, if the file is still open.
func (h *handle) locked(op string, step func() error) error {
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	if h.life != h.fs.life {
		return &fs.PathError{Op: op, Path: h.path, Err: fs.ErrClosed}
	}
	return step()
}

func (h *handle) ReadAt(b []byte, offset int64) (n int, err error) {
	err = h.locked("read", func() error {
		if n = copy(b, h.file.visible[min(int(offset), len(h.file.visible)):]); n < len(b) {
			return io.EOF
		}
		return nil
	})
	return n, err
}

// WriteAt writes a random part of b when it fails.
func (h *handle) WriteAt(b []byte, offset int64) (n int, err error) {
	err = h.locked("write", func() error {
		err := h.fs.spend("write", h.path)
		if err != nil {
			b = b[:h.fs.random.IntN(len(b)+1)]
		}
		if n = len(b); n == 0 {
			return err
		}
		start := int(offset)
		h.file.visible = extend(h.file.visible, start+n)
		copy(h.file.visible[start:], b)
		for sector := start / sectorBytes; sector*sectorBytes < start+n; sector++ {
			h.file.dirty = append(h.file.dirty, sector)
		}
		return err
	})
	return n, err
}

// Sync may fail as it does on Linux, where sectors that were not written stay visible and no
// later sync writes them.
func (h *handle) Sync() error {
	return h.locked("sync", func() error {
		err := h.fs.spend("sync", h.path)
		if err == nil {
			h.file.writeBack(func() bool { return true })
		} else if h.fs.random.IntN(2) == 0 {
			h.file.writeBack(h.fs.chance())
		}
		return err
	})
}

func (h *handle) Size() (size int64, err error) {
	err = h.locked("stat", func() error {
		size = int64(len(h.file.visible))
		return nil
	})
	return size, err
}

func (h *handle) Close() error {
	return h.locked("close", func() error {
		h.life = -1
		return nil
	})
}
