package values

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Open opens the log in a folder that may hold other files too. All below end must have been
// synced; what lies past it is given up. Open changes nothing, and Tidy must come before any write.
func Open(fs vfs.FS, dir string, end int64) (*Log, error) {
	l := &Log{FileBytes: defaultFileBytes, fs: fs, dir: dir, list: newFileList(nil)}
	ranges, err := l.listFiles(end)
	if err != nil {
		return nil, err
	}
	var files []*file
	defer func() { newFileList(files).release() }() // closes them after a failure
	var covered int64
	for i, e := range ranges {
		if e.first > covered {
			return nil, l.missing(covered)
		}
		name := packedName(e)
		if e.end == 0 {
			if name, e.end = plainName(e.first), end; i+1 < len(ranges) {
				e.end = ranges[i+1].first
			}
		}
		f, err := l.openFile(name, e)
		if err != nil {
			return nil, err
		}
		files, covered = append(files, f), e.end
	}
	if covered < end {
		return nil, l.missing(covered)
	}
	// A packed file may reach past end. Its addresses are not used again.
	l.list, l.synced = newFileList(files), covered
	l.end.Store(covered)
	l.written.Store(covered)
	return l, nil
}

func (l *Log) missing(address int64) error {
	return &ReadError{l.path(fmt.Sprintf("%016x*%s", address, suffix)), errors.New("there is no such file")}
}

// listFiles returns the ranges of the files in use, in order, and notes the others as stale: those
// past end, and those that a packed file has replaced.
func (l *Log) listFiles(end int64) (ranges []extent, err error) {
	names, err := l.fs.List(l.dir)
	if err != nil {
		return nil, err
	}
	type named struct {
		extent
		name string
	}
	var all []named
	for _, name := range names {
		if e, ours := parseName(name); ours {
			all = append(all, named{e, name})
		} else if name == scratchName {
			l.stale = append(l.stale, name)
		}
	}
	slices.SortFunc(all, func(a, b named) int { return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.end, a.end)) })
	for _, f := range all {
		if f.first >= end || len(ranges) > 0 && f.first < ranges[len(ranges)-1].end {
			l.stale = append(l.stale, f.name)
		} else {
			ranges = append(ranges, f.extent)
		}
	}
	return ranges, nil
}

func (l *Log) openFile(name string, e extent) (f *file, err error) {
	f = &file{path: l.path(name), first: e.first}
	f.end.Store(e.end)
	if f.File, err = l.fs.Open(f.path); err != nil {
		return nil, &ReadError{f.path, err}
	}
	info, err := f.Stat()
	switch {
	case err != nil:
		err = &ReadError{f.path, err}
	case name == packedName(e):
		err = f.readTable(info.Size())
	case info.Size() < f.valueBytes():
		err = &ReadError{f.path, fmt.Errorf("it has %d bytes in place of %d, or the next file is missing", info.Size(), f.valueBytes())}
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	f.extra = info.Size() - f.valueBytes()
	return f, nil
}

// Tidy removes the files that Open found to be of no use.
func (l *Log) Tidy() error {
	// An earlier process may have died between naming a packed file and syncing that name.
	if err := syncFolder(l.fs, l.dir); err != nil || len(l.stale) == 0 {
		return err
	}
	for _, name := range l.stale {
		if err := l.fs.Remove(l.path(name)); err != nil {
			return err
		}
	}
	l.stale = nil
	// A file past the end must not come back once its addresses are used again.
	return syncFolder(l.fs, l.dir)
}
