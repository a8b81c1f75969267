package mvcc

import (
	"bufio"
	"cmp"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// bufferingFS writes Pebble's tables in large pieces. Pebble makes a system call for every
// 4 KiB, which costs more than the rest of a flush.
type bufferingFS struct{ vfs.FS }

var tableBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 256<<10) }}

func (fs bufferingFS) Unwrap() vfs.FS { return fs.FS }

func (fs bufferingFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := fs.FS.Create(name, category)
	if err != nil || !strings.HasSuffix(name, ".sst") {
		return f, err
	}
	buffer := tableBuffers.Get().(*bufio.Writer)
	buffer.Reset(f)
	return &tableFile{f, buffer}, nil
}

// tableFile is a table being written, which Pebble only appends to, syncs and closes.
type tableFile struct {
	vfs.File
	buffer *bufio.Writer
}

func (f *tableFile) Write(p []byte) (int, error) { return f.buffer.Write(p) }

func (f *tableFile) Sync() error { return cmp.Or(f.buffer.Flush(), f.File.Sync()) }

func (f *tableFile) SyncData() error { return cmp.Or(f.buffer.Flush(), f.File.SyncData()) }

func (f *tableFile) SyncTo(length int64) (fullSync bool, err error) {
	if err := f.buffer.Flush(); err != nil {
		return false, err
	}
	return f.File.SyncTo(length)
}

func (f *tableFile) Close() (err error) {
	if f.buffer != nil {
		err = f.buffer.Flush()
		f.buffer.Reset(nil)
		tableBuffers.Put(f.buffer)
		f.buffer = nil
	}
	return cmp.Or(err, f.File.Close())
}
