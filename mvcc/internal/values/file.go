package values

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sort"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	suffix = ".values"
	// scratchName is a packed file until it is whole and synced.
	scratchName   = "packing"
	checksumBytes = 4
	// footerBytes end a packed file: where its table begins, and the checksum of the table and that.
	footerBytes = 8 + checksumBytes
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ReadError says that a file could not be read, or does not hold what was written to it.
type ReadError struct {
	Path string
	Err  error
}

func (e *ReadError) Error() string { return e.Path + ": " + e.Err.Error() }

func (e *ReadError) Unwrap() error { return e.Err }

// extent is the addresses from first up to end.
type extent struct{ first, end int64 }

// extend adds an extent that lies past all of a list.
func extend(list []extent, e extent) []extent {
	if n := len(list); n > 0 && list[n-1].end == e.first {
		list[n-1].end = e.end
		return list
	}
	return append(list, e)
}

func plainName(first int64) string { return fmt.Sprintf("%016x%s", first, suffix) }

func packedName(e extent) string { return fmt.Sprintf("%016x-%016x%s", e.first, e.end, suffix) }

// parseName returns the range of a file. That of a plain one has no end.
func parseName(name string) (e extent, ours bool) {
	_, _ = fmt.Sscanf(name, "%16x-%16x", &e.first, &e.end) // The name is made again to check it.
	return e, e.first >= 0 && (name == plainName(e.first) || e.end > e.first && name == packedName(e))
}

type file struct {
	vfs.File
	path  string
	first int64
	end   atomic.Int64 // grows while the file is written
	// runs are what a packed file holds, and then one with the offset at which that ends. A plain file has none.
	runs []run
	// extra is the size beside the values: a packed file's table, or what a plain one held past the end at Open.
	extra int64
	// users counts the lists that have the file. The last one closes it.
	users atomic.Int32
}

// run is addresses that follow each other in a packed file, up to the offset of the next run.
type run struct{ address, offset int64 }

func (f *file) release() {
	if f.users.Add(-1) == 0 {
		_ = f.Close() // All that matters of it was synced.
	}
}

// valueBytes returns the offset at which the values end.
func (f *file) valueBytes() int64 {
	if f.runs == nil {
		return f.end.Load() - f.first
	}
	return f.runs[len(f.runs)-1].offset
}

// locate returns the offset of an extent, if the file holds all of it.
func (f *file) locate(e extent) (offset int64, held bool) {
	if f.runs == nil {
		return e.first - f.first, e.end <= f.end.Load()
	}
	i := sort.Search(len(f.runs)-1, func(i int) bool { return f.runs[i].address > e.first }) - 1
	if i < 0 {
		return 0, false
	}
	offset = f.runs[i].offset + e.first - f.runs[i].address
	return offset, offset+e.end-e.first <= f.runs[i+1].offset
}

func (f *file) readAt(p []byte, offset int64) error {
	if n, err := f.ReadAt(p, offset); n < len(p) {
		return &ReadError{f.path, err}
	}
	return nil
}

// appendTable appends what follows the values in a packed file: for each extent, its distance from
// the one before and its length, and then the footer.
func appendTable(b []byte, covered extent, held []extent) []byte {
	start, address, size := len(b), covered.first, int64(0)
	for _, e := range held {
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(e.first-address)), uint64(e.end-e.first))
		address, size = e.end, size+e.end-e.first
	}
	b = binary.LittleEndian.AppendUint64(b, uint64(size))
	return binary.LittleEndian.AppendUint32(b, tableChecksum(covered, b[start:]))
}

func tableChecksum(covered extent, table []byte) uint32 {
	return crc32.Update(crc32.Checksum([]byte(packedName(covered)), castagnoli), castagnoli, table)
}

// readTable loads the runs of a packed file of a size.
func (f *file) readTable(size int64) error {
	bad := &ReadError{f.path, errors.New("its table is damaged, or it was cut")}
	if size < footerBytes {
		return bad
	}
	var footer [footerBytes]byte
	if err := f.readAt(footer[:], size-footerBytes); err != nil {
		return err
	}
	start := int64(binary.LittleEndian.Uint64(footer[:]))
	if start < 0 || start > size-footerBytes {
		return bad
	}
	table := make([]byte, size-checksumBytes-start)
	if err := f.readAt(table, start); err != nil {
		return err
	}
	if tableChecksum(extent{f.first, f.end.Load()}, table) != binary.LittleEndian.Uint32(footer[8:]) {
		return bad
	}
	next := run{address: f.first}
	for table = table[:len(table)-8]; len(table) > 0; {
		gap, n := binary.Uvarint(table)
		length, m := binary.Uvarint(table[max(n, 0):])
		if n <= 0 || m <= 0 {
			return bad
		}
		next.address += int64(gap)
		f.runs, table = append(f.runs, next), table[n+m:]
		next = run{next.address + int64(length), next.offset + int64(length)}
	}
	if f.runs = append(f.runs, next); next.offset != start {
		return bad
	}
	return nil
}

// fileList is the files of a log at one time, in order. It is immutable.
type fileList struct {
	files []*file
	users atomic.Int32
}

func newFileList(files []*file) *fileList {
	for _, f := range files {
		f.users.Add(1)
	}
	list := &fileList{files: files}
	list.users.Store(1)
	return list
}

func (l *fileList) release() {
	if l.users.Add(-1) == 0 {
		for _, f := range l.files {
			f.release()
		}
	}
}

// find returns the file whose range has an address, or nil if that is before all.
func (l *fileList) find(address int64) *file {
	if i := sort.Search(len(l.files), func(i int) bool { return l.files[i].first > address }); i > 0 {
		return l.files[i-1]
	}
	return nil
}

func syncFolder(fs vfs.FS, path string) error {
	folder, err := fs.OpenDir(path)
	if err != nil {
		return err
	}
	return cmp.Or(folder.Sync(), folder.Close())
}
