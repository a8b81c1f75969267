package values

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	defaultFileBytes = 32 << 20
	// tailBytes is how much is gathered for one write. A system call costs as much as copying 5 KiB.
	tailBytes = 128 << 10
)

// Place is all that is needed to read a value.
type Place struct {
	Address int64
	Size    uint32
	// Tag is the user's, and is part of the checksum. So a place that leads to another value is an error.
	Tag uint32
}

func (p Place) extent() extent { return extent{p.Address, p.Address + int64(p.Size) + checksumBytes} }

// Log is the values in one folder. Its methods may run at the same time, but only one Collect.
type Log struct {
	// FileBytes is the size at which a file is full. It may be changed while nothing else runs.
	FileBytes int64

	fs    vfs.FS
	dir   string
	stale []string // for Tidy

	// The addresses below written are in the files. Those from there to end are in tail.
	written, end atomic.Int64

	// syncMu comes before writeMu, and that before mu.
	syncMu sync.Mutex
	synced int64

	writeMu  sync.Mutex
	active   *file   // takes the tail; nil until the next Append
	unsynced []*file // each counts this list among its users
	created  bool    // a file since the last sync
	err      error   // the first failure, which every later write returns

	mu   sync.Mutex // never held over I/O
	tail []byte     // changed under writeMu too
	list *fileList
}

func (l *Log) path(name string) string { return l.fs.PathJoin(l.dir, name) }

// End returns the address of the next value.
func (l *Log) End() int64 { return l.end.Load() }

// Append adds a value, which can be read at once. It survives a crash only after Sync.
func (l *Log) Append(value []byte, tag uint32) (address int64, err error) {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	address = l.End()
	if l.err == nil && l.active == nil {
		l.err = l.createFile(address)
	}
	if l.err != nil {
		return address, l.err
	}
	tail := append(slices.Grow(l.tail, len(value)+checksumBytes), value...)
	tail = binary.LittleEndian.AppendUint32(tail, crc32.Update(tag, castagnoli, value))
	l.mu.Lock()
	l.tail = tail
	l.mu.Unlock()
	switch end := l.end.Add(int64(len(value)) + checksumBytes); {
	case end-l.active.first >= l.FileBytes:
		l.endFile()
	case len(tail) >= tailBytes:
		l.writeTail()
	}
	return address, l.err
}

func (l *Log) createFile(first int64) (err error) {
	f := &file{path: l.path(plainName(first)), first: first}
	f.end.Store(first)
	if f.File, err = l.fs.OpenReadWrite(f.path, vfs.WriteCategoryUnspecified); err != nil {
		return err
	}
	l.active, l.created = f, true
	l.editList(func(files []*file) []*file { return append(files, f) })
	return nil
}

func (l *Log) editList(edit func([]*file) []*file) {
	l.mu.Lock()
	old := l.list
	l.list = newFileList(edit(slices.Clone(old.files)))
	l.mu.Unlock()
	old.release()
}

// writeTail needs writeMu. After a failure the tail stays, so that its values can still be read.
func (l *Log) writeTail() {
	if l.err != nil || len(l.tail) == 0 {
		return
	}
	f := l.active
	if _, l.err = f.WriteAt(l.tail, f.valueBytes()); l.err != nil {
		return
	}
	if !slices.Contains(l.unsynced, f) {
		f.users.Add(1)
		l.unsynced = append(l.unsynced, f)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	f.end.Store(l.End())
	l.written.Store(l.End())
	if l.tail = l.tail[:0]; cap(l.tail) > 4*tailBytes {
		l.tail = nil
	}
}

// endFile needs writeMu.
func (l *Log) endFile() {
	l.writeTail()
	l.active = nil
}

// Sync makes the values below an address survive a crash. It holds up no Append while the disk works.
func (l *Log) Sync(end int64) error {
	l.syncMu.Lock()
	defer l.syncMu.Unlock()
	if end <= l.synced {
		return nil
	}
	l.writeMu.Lock()
	l.writeTail()
	files, created, written, err := l.unsynced, l.created, l.written.Load(), l.err
	l.unsynced, l.created = nil, false
	l.writeMu.Unlock()

	for _, f := range files {
		if err == nil {
			if err = f.SyncData(); err != nil {
				err = fmt.Errorf("sync %s: %w", f.path, err)
			}
		}
		f.release()
	}
	if err == nil && created {
		err = syncFolder(l.fs, l.dir)
	}
	if err == nil {
		l.synced = written
		return nil
	}
	// No later sync may succeed, since the kernel may have dropped the pages.
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	l.err = err
	return err
}

// DiskBytes returns the size of the files, less those that only a Reader still has.
func (l *Log) DiskBytes() (size int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, f := range l.list.files {
		size += f.valueBytes() + f.extra
	}
	return size
}

// Close gives up what was not synced. Nothing else may be running, or be called after it.
func (l *Log) Close() {
	for _, f := range l.unsynced {
		f.release()
	}
	l.list.release()
}
