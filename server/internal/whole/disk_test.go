package whole

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/quorate-db/quorate/internal/crashfs"
	"github.com/quorate-db/quorate/internal/host"
)

// disks is the disks of all machines as one host.FS. A path begins with its machine's name.
type disks struct{ w *world }

func (d disks) owner(path string) *machine {
	for _, m := range d.w.machines {
		if strings.HasPrefix(path, "/"+m.name) {
			return m
		}
	}
	panic("no machine has " + path)
}

// change makes a change to a disk, unless the process has died: what is left of it runs on for a moment.
func (d disks) change(path string, do func(*crashfs.FS) error) error {
	m := d.owner(path)
	m.nearTrap(path)
	m.power.RLock()
	defer m.power.RUnlock()
	if m.ended != running {
		return &fs.PathError{Op: "change", Path: path, Err: syscall.EIO}
	}
	return do(m.disk)
}

func (d disks) List(dir string) ([]string, error)       { return d.owner(dir).disk.List(dir) }
func (d disks) Read(path string) (io.ReadCloser, error) { return d.owner(path).disk.Read(path) }
func (d disks) Stat(path string) (fs.FileInfo, error)   { return d.owner(path).disk.Stat(path) }
func (d disks) Lstat(path string) (fs.FileInfo, error)  { return d.Stat(path) }
func (d disks) Lock(path string) (io.Closer, error)     { return d.owner(path).disk.Lock(path) }

func (d disks) Mkdir(dir string) error {
	return d.change(dir, func(f *crashfs.FS) error { return f.Mkdir(dir) })
}

func (d disks) SyncDir(dir string) error {
	return d.change(dir, func(f *crashfs.FS) error { return f.SyncDir(dir) })
}

func (d disks) Remove(path string) error {
	return d.change(path, func(f *crashfs.FS) error { return f.Remove(path) })
}

func (d disks) RemoveAll(path string) error {
	return d.change(path, func(f *crashfs.FS) error { return f.RemoveAll(path) })
}

func (d disks) Rename(from, to string) error {
	return d.change(from, func(f *crashfs.FS) error { return f.Rename(from, to) })
}

func (d disks) Link(from, to string) error {
	return d.change(from, func(f *crashfs.FS) error { return f.Link(from, to) })
}

func (d disks) Create(path string) (host.File, error) {
	created := file{disks: d, path: path}
	err := d.change(path, func(f *crashfs.FS) (err error) {
		created.File, err = f.Create(path)
		return err
	})
	return created, err
}

func (d disks) Open(path string) (host.File, error) {
	opened, err := d.owner(path).disk.Open(path)
	return file{opened, d, path}, err
}

type file struct {
	host.File
	disks disks
	path  string
}

func (f file) WriteAt(b []byte, offset int64) (n int, err error) {
	err = f.disks.change(f.path, func(*crashfs.FS) error {
		n, err = f.File.WriteAt(b, offset)
		return err
	})
	return n, err
}

// Sync takes time only in the journal. Other files are synced under mutexes.
func (f file) Sync() error {
	if filepath.Ext(f.path) == ".segment" {
		time.Sleep(f.disks.owner(f.path).syncTime())
	}
	return f.disks.change(f.path, func(*crashfs.FS) error { return f.File.Sync() })
}

// storeDisks is disks as Pebble wants them.
type storeDisks struct{ disks }

func (storeDisks) PathBase(path string) string    { return filepath.Base(path) }
func (storeDisks) PathDir(path string) string     { return filepath.Dir(path) }
func (storeDisks) PathJoin(elem ...string) string { return filepath.Join(elem...) }
func (storeDisks) Unwrap() vfs.FS                 { return nil }

func (storeDisks) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{}, vfs.ErrUnsupported
}

func (storeDisks) ReuseForWrite(_, _ string, _ vfs.DiskWriteCategory) (vfs.File, error) {
	return nil, vfs.ErrUnsupported
}

func (d storeDisks) MkdirAll(dir string, _ os.FileMode) error { return d.Mkdir(dir) }

func (d storeDisks) Stat(path string) (vfs.FileInfo, error) {
	if !filepath.IsAbs(path) { // Pebble asks for the size of its old options by their bare name.
		return nil, fs.ErrNotExist
	}
	info, err := d.disks.Stat(path)
	return storeInfo{info}, err
}

func (d storeDisks) Create(path string, _ vfs.DiskWriteCategory) (vfs.File, error) {
	return asStoreFile(d.disks.Create(path))
}

func (d storeDisks) Open(path string, _ ...vfs.OpenOption) (vfs.File, error) {
	return asStoreFile(d.disks.Open(path))
}

func (d storeDisks) OpenReadWrite(path string, category vfs.DiskWriteCategory, _ ...vfs.OpenOption) (vfs.File, error) {
	if f, err := d.Open(path); err == nil {
		return f, nil
	}
	return d.Create(path, category)
}

func (d storeDisks) OpenDir(dir string) (vfs.File, error) {
	_, err := d.Stat(dir)
	return asStoreFile(file{folder{disk: d.owner(dir).disk, path: dir}, d.disks, dir}, err)
}

// folder is an open folder, which can only be synced and closed.
type folder struct {
	host.File
	disk *crashfs.FS
	path string
}

func (f folder) Sync() error { return f.disk.SyncDir(f.path) }
func (folder) Close() error  { return nil }

type storeInfo struct{ fs.FileInfo }

func (storeInfo) DeviceID() vfs.DeviceID { return vfs.DeviceID{} }

type storeFile struct {
	file
	offset int64
}

func asStoreFile(f host.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	return &storeFile{file: f.(file)}, nil
}

func (f *storeFile) Read(b []byte) (int, error) {
	n, err := f.ReadAt(b, f.offset)
	if f.offset += int64(n); n > 0 {
		return n, nil
	}
	return 0, err
}

func (f *storeFile) Write(b []byte) (int, error) {
	n, err := f.WriteAt(b, f.offset)
	f.offset += int64(n)
	return n, err
}

func (f *storeFile) Stat() (vfs.FileInfo, error) {
	size, err := f.Size()
	return storeInfo{crashfs.Info{Path: f.path, Bytes: size}}, err
}

func (f *storeFile) SyncData() error                   { return f.Sync() }
func (*storeFile) SyncTo(int64) (full bool, err error) { return false, nil }
func (*storeFile) Preallocate(_, _ int64) error        { return nil }
func (*storeFile) Prefetch(_, _ int64) error           { return nil }
func (*storeFile) Fd() uintptr                         { return vfs.InvalidFd }
