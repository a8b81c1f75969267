package mvcc

import (
	"errors"
	"hash/crc32"
	"io"
	"maps"
	"math"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
)

// descriptorFS remembers what Pebble writes to the files that describe a database: its manifest,
// that one's marker, and its options. From the manifest alone
// nobody could tell damage at its end from a write that is under way.
type descriptorFS struct {
	vfs.FS
	mu sync.Mutex // held while one of the files is renamed or removed
	// written has the files by their paths.
	written map[string]*descriptorFile
}

// descriptorFile is a file that only grows. Its sum is guarded by fs.mu.
type descriptorFile struct {
	vfs.File
	fs  *descriptorFS
	sum fileSum
}

type fileSum struct {
	size int64
	crc  uint32
}

func (s *fileSum) Write(p []byte) (int, error) {
	s.size, s.crc = s.size+int64(len(p)), crc32.Update(s.crc, castagnoli, p)
	return len(p), nil
}

// newDescriptorFS begins with the manifest that a database has. Pebble replaces it only at its first flush.
func newDescriptorFS(files vfs.FS, dir string) (*descriptorFS, error) {
	fs := &descriptorFS{FS: files, written: map[string]*descriptorFile{}}
	name, err := atomicfs.ReadMarker(files, dir, "manifest")
	if err != nil {
		return nil, storageError("find the manifest", err)
	}
	path := files.PathJoin(dir, name)
	sum, err := sumOf(files, path, math.MaxInt64)
	fs.written[path] = &descriptorFile{sum: sum}
	return fs, unreadable(path, err)
}

func (fs *descriptorFS) Unwrap() vfs.FS { return fs.FS }

func (fs *descriptorFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := fs.FS.Create(name, category)
	base := fs.PathBase(name)
	// The options are written under a temporary name.
	if err != nil || !strings.HasPrefix(base, "MANIFEST-") && !strings.HasPrefix(base, "marker.") && !strings.HasSuffix(base, ".dbtmp") {
		return f, err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.written[name] = &descriptorFile{File: f, fs: fs}
	return fs.written[name], nil
}

func (fs *descriptorFS) Rename(from, to string) error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.written[from]; f != nil {
		delete(fs.written, from)
		fs.written[to] = f
	}
	return fs.FS.Rename(from, to)
}

func (fs *descriptorFS) Remove(name string) error {
	fs.mu.Lock()
	delete(fs.written, name)
	fs.mu.Unlock()
	return fs.FS.Remove(name)
}

func (f *descriptorFile) Write(p []byte) (int, error) {
	f.fs.mu.Lock()
	sum := f.sum
	f.fs.mu.Unlock()
	_, _ = sum.Write(p) // This comes first, since a file may change p.
	n, err := f.File.Write(p)
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	f.sum = sum
	return n, err
}

// check reads the files through disk.
func (fs *descriptorFS) check(disk vfs.FS) error {
	fs.mu.Lock()
	files := maps.Clone(fs.written)
	fs.mu.Unlock()
	for path, f := range files {
		fs.mu.Lock()
		want := f.sum
		fs.mu.Unlock()
		found, err := sumOf(disk, path, want.size)
		if err == nil && found != want {
			err = errors.New("it does not hold what was written to it")
		}
		fs.mu.Lock()
		inUse := fs.written[path] == f
		fs.mu.Unlock()
		if err != nil && inUse {
			return unreadable(path, err)
		}
	}
	return nil
}

// sumOf reads up to size bytes of a file.
func sumOf(files vfs.FS, path string, size int64) (sum fileSum, err error) {
	f, err := files.Open(path)
	if err != nil {
		return sum, err
	}
	defer f.Close()
	_, err = io.Copy(&sum, io.NewSectionReader(f, 0, size))
	return sum, err
}
