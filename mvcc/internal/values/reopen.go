package values

import (
	"math"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Reopen opens the file that has an address once more, through fs, and checks it as Open does.
// It returns a Reader of that file alone and the address at which the file ends, or no Reader if
// the address is not in a file yet. No Collect may run beside it, though one may beside the Reader.
func (l *Log) Reopen(fs vfs.FS, address int64) (r *Reader, end int64, err error) {
	l.mu.Lock()
	f := l.list.find(address)
	l.mu.Unlock()
	if f == nil || f.end.Load() <= address {
		return nil, 0, nil
	}
	alone := &Log{fs: fs, dir: l.dir}
	alone.written.Store(math.MaxInt64) // It has no tail.
	if f, err = alone.openFile(fs.PathBase(f.path), extent{f.first, f.end.Load()}); err != nil {
		return nil, 0, err
	}
	return &Reader{log: alone, list: newFileList([]*file{f})}, f.end.Load(), nil
}
