package mvcc

import (
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// guardedFS turns faults of the disk into a failure of the store, and from then on changes no file.
//
// Pebble hears only of those in tables. For a manifest or a folder that it cannot write it would
// panic, or try for ever inside Open. Its belief that they were written does no harm: the files
// stay as a crash at the fault would have left them, and a failed store reports no flush.
type guardedFS struct {
	vfs.FS
	store   *Store
	flushes *flushWatcher
}

// retryPause slows Pebble, which begins a failed flush or compaction again at once.
const retryPause = 10 * time.Millisecond

// attempt makes a change to the disk unless the store has failed, and reports whether it was made.
func (s *Store) attempt(doing string, change func() error) bool {
	if s.Err() != nil {
		return false
	}
	err := change()
	if err != nil {
		s.fail(storageError(doing, err))
	}
	return err == nil
}

func isTable(name string) bool { return strings.HasSuffix(name, ".sst") }

func (fs guardedFS) Unwrap() vfs.FS { return fs.FS }

func (fs guardedFS) Create(name string, category vfs.DiskWriteCategory) (f vfs.File, err error) {
	if isTable(name) {
		fs.store.attempt("sync the values", fs.flushes.syncValues)
	}
	created := fs.store.attempt("create a file", func() error {
		f, err = fs.FS.Create(name, category)
		return err
	})
	switch {
	case created && category == mergeCategory:
		return pacedTable{f, fs.store.newPacer(mergeRests)}, nil
	case created && isTable(name):
		return f, nil
	case created:
		return guardedFile{f, fs.store}, nil
	case isTable(name):
		time.Sleep(retryPause)
		return nil, fs.store.Err()
	default:
		return vfs.NewMem().Create("nowhere", category)
	}
}

func (fs guardedFS) Rename(from, to string) error {
	fs.store.attempt("rename a file", func() error { return fs.FS.Rename(from, to) })
	return nil
}

// Remove leaves it to the next Open, if the store has failed.
func (fs guardedFS) Remove(name string) error {
	if fs.store.Err() != nil {
		return nil
	}
	return fs.FS.Remove(name)
}

func (fs guardedFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	f, err := fs.FS.Open(name, options...)
	if err != nil || !isTable(name) {
		return f, err
	}
	return guardedTable{f, fs.store, name}, nil
}

func (fs guardedFS) OpenDir(name string) (vfs.File, error) {
	f, err := fs.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return guardedFile{f, fs.store}, nil
}

// guardedFile is a folder, or a file that Pebble writes and does not read back before the next Open.
type guardedFile struct {
	vfs.File
	store *Store
}

func (f guardedFile) Write(p []byte) (int, error) {
	f.store.attempt("write a file", func() error {
		_, err := f.File.Write(p)
		return err
	})
	return len(p), nil
}

func (f guardedFile) Sync() error {
	f.store.attempt("sync a file", f.File.Sync)
	return nil
}

func (f guardedFile) SyncData() error { return f.Sync() }

// guardedTable takes a sector that cannot be read, or a file that was cut, for damage.
type guardedTable struct {
	vfs.File
	store *Store
	name  string
}

func (f guardedTable) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	if n < len(p) && err != nil {
		f.store.fail(unreadable(f.name, err))
	}
	return n, err
}
