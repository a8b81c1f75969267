package values

import (
	"bufio"
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// writeBackBytes is how much of a packed file may wait in the page cache, so that its sync is short.
const writeBackBytes = 1 << 20

// Collection says what Collect is to do.
type Collection struct {
	// Horizon is the address from which all is kept. It is synced, and no lower than that of any
	// collection before, nor higher than the end that a later Open will be given.
	Horizon int64
	// Thorough packs every file that has garbage, and not only those of which a third is.
	Thorough bool
	// Pause is called between pieces of work. An error ends the collection.
	Pause func() error

	kept []extent
}

// Keep adds a value that lies past those that were added before, and below the horizon.
func (c *Collection) Keep(p Place) error {
	e := p.extent()
	if n := len(c.kept); n > 0 && e.first < c.kept[n-1].end || e.end > c.Horizon {
		return fmt.Errorf("the value at address %x is out of order", p.Address)
	}
	c.kept = extend(c.kept, e)
	return nil
}

// source is a file and what is kept of it.
type source struct {
	*file
	kept      []extent
	keptBytes int64
}

func (s source) garbage() int64 {
	if s.runs == nil {
		return s.valueBytes() + s.extra - s.keptBytes
	}
	return s.valueBytes() - s.keptBytes
}

// Collect gives back the space of the values that are not kept, and returns how much of it is left.
// Neighbouring files are packed into one, so it needs room for one more file.
func (l *Log) Collect(c *Collection) (left int64, err error) {
	l.writeMu.Lock()
	if l.active != nil && l.active.first < c.Horizon {
		l.endFile()
	}
	err = l.err
	l.writeMu.Unlock()
	if err != nil {
		return 0, err
	}
	wasteful := func(s source) bool { return s.garbage() > 0 && (c.Thorough || 2*s.garbage() >= s.keptBytes) }
	for sources := l.sources(c); len(sources) > 0; {
		// Small files go along, so that their number stays bounded too.
		n, size := 0, int64(0)
		for _, s := range sources {
			if size += s.keptBytes; !wasteful(s) && s.keptBytes >= l.FileBytes/8 || n > 0 && size > l.FileBytes {
				break
			}
			n++
		}
		if n < 2 && !wasteful(sources[0]) {
			n, left = 1, left+sources[0].garbage()
		} else if err := l.pack(sources[:n], c.Pause); err != nil {
			return 0, err
		}
		sources = sources[n:]
	}
	return left, nil
}

// sources returns the files that begin below the horizon.
func (l *Log) sources(c *Collection) (sources []source) {
	l.mu.Lock()
	files := l.list.files
	l.mu.Unlock()
	kept := append(c.kept, extent{c.Horizon, math.MaxInt64})
	for _, f := range files {
		if f.first >= c.Horizon {
			break
		}
		s, end := source{file: f}, f.end.Load()
		for ; kept[0].first < end; kept = kept[1:] {
			e := extent{max(kept[0].first, f.first), min(kept[0].end, end)}
			s.kept, s.keptBytes = append(s.kept, e), s.keptBytes+e.end-e.first
			if kept[0].end > end {
				break
			}
		}
		sources = append(sources, s)
	}
	return sources
}

// pack replaces neighbouring files by one. Naming that is the one step which a crash keeps or undoes.
func (l *Log) pack(sources []source, pause func() error) error {
	covered := extent{sources[0].first, sources[len(sources)-1].end.Load()}
	scratch, name := l.path(scratchName), packedName(covered)
	if err := l.writePacked(scratch, covered, sources, pause); err != nil {
		_ = l.fs.Remove(scratch) // or else the next Tidy does
		return err
	}
	if err := l.fs.Rename(scratch, l.path(name)); err != nil {
		return err
	}
	if err := syncFolder(l.fs, l.dir); err != nil {
		return err
	}
	packed, err := l.openFile(name, covered)
	if err != nil {
		return err
	}
	for _, s := range sources {
		if err == nil && s.path != packed.path {
			err = l.fs.Remove(s.path)
		}
	}
	l.editList(func(files []*file) []*file {
		i := slices.Index(files, sources[0].file)
		return slices.Replace(files, i, i+len(sources), packed)
	})
	return err
}

// writePacked copies the values with their checksums, so that damage stays as plain as it was.
func (l *Log) writePacked(path string, covered extent, sources []source, pause func() error) (err error) {
	f, err := l.fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	f = vfs.NewSyncingFile(f, vfs.SyncingFileOptions{BytesPerSync: writeBackBytes})
	defer func() { err = cmp.Or(err, f.Close()) }()
	r, w := l.NewReader(), bufio.NewWriterSize(f, maxWindowBytes)
	defer r.Close()
	var held []extent
	sincePause := maxWindowBytes
	for _, s := range sources {
		for _, e := range s.kept {
			for held = extend(held, e); e.first < e.end; e.first += maxWindowBytes {
				if sincePause >= maxWindowBytes {
					if sincePause, err = 0, pause(); err != nil {
						return err
					}
				}
				piece, err := r.bytes(extent{e.first, min(e.end, e.first+maxWindowBytes)})
				if err != nil {
					return err
				}
				if _, err := w.Write(piece); err != nil {
					return err
				}
				sincePause += len(piece)
			}
		}
	}
	_, err = w.Write(appendTable(nil, covered, held))
	return cmp.Or(err, w.Flush(), f.Sync())
}
