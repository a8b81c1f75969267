package journal

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
)

// listing is the generations that a folder's names speak of, in order. Other names are ignored.
type listing struct{ firsts, segments []generation }

func list(files FS, dir string) (listing, error) {
	var found listing
	names, err := files.List(dir)
	for _, name := range names {
		if g, ok := parseName(name, firstSuffix); ok {
			found.firsts = append(found.firsts, g)
		} else if g, ok := parseName(name, segmentSuffix); ok {
			found.segments = append(found.segments, g)
		}
	}
	return found, err
}

// Open recovers a journal with the default options.
func Open(fs FS, dir string, replay func(record []byte) error) (*Journal, error) {
	return Options{}.Open(fs, dir, replay)
}

// Open recovers the journal in dir. It cuts a torn tail, and gives replay each live record,
// oldest first. A record is durable by the time that replay sees it, and replay may keep it.
func (o Options) Open(files FS, dir string, replay func(record []byte) error) (*Journal, error) {
	found, err := list(files, dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, lost("journal %s is missing", dir)
	case err != nil:
		return nil, fmt.Errorf("open journal: %w", err)
	case len(found.firsts) != 1:
		return nil, lost("journal %s has %d files named *%s in place of one", dir, len(found.firsts), firstSuffix)
	}
	// A process that was killed may have left a rename that only the kernel's memory holds.
	if err := files.SyncDir(dir); err != nil {
		return nil, fmt.Errorf("open journal: %w", err)
	}
	r := recovery{
		Journal: &Journal{
			dir:    dir,
			supply: &supply{fs: files, dir: dir, options: o, ready: make(chan segmentHeader, 1)},
			buffer: make([]byte, recordHeaderBytes+copyBytes),
		},
		segments: found.segments,
		replay:   replay,
	}
	if err := r.run(found.firsts[0]); err != nil {
		if r.file != nil {
			r.file.Close()
		}
		return nil, err
	}
	r.supply.start()
	return r.Journal, nil
}

// recovery fills in a Journal from its folder.
type recovery struct {
	*Journal
	segments []generation
	replay   func(record []byte) error
	contents []byte // of the segment at hand
	seal     []byte // what the segment before it was sealed with
}

func (r *recovery) run(first generation) error {
	for g := first; ; g++ {
		if err := r.segment(g); err != nil {
			return fmt.Errorf("journal file %s: %w", g.path(r.dir, segmentSuffix), err)
		}
		if r.lastKind != kindSeal {
			break
		}
		file := r.file
		r.file = nil
		if err := file.Close(); err != nil {
			return err
		}
	}
	for _, g := range r.segments {
		if g >= first {
			break
		}
		if err := r.supply.recycle(g, first); err != nil {
			return fmt.Errorf("open journal: %w", err)
		}
	}
	return nil
}

// segment checks segment g, makes it durable and replays it. It leaves its file open.
func (r *recovery) segment(g generation) (err error) {
	r.file, err = r.supply.fs.Open(g.path(r.dir, segmentSuffix))
	if errors.Is(err, fs.ErrNotExist) {
		return lost("is missing")
	} else if err != nil {
		return err
	}
	if r.contents, err = readAll(r.file, r.contents); err != nil {
		return err
	}
	header, err := decodeSegmentHeader(r.contents, g)
	if err != nil {
		return err
	}
	if r.seal != nil && !bytes.Equal(r.seal, le.AppendUint64(nil, header.stamp)) {
		return lost("does not follow the segment before it")
	}
	r.live = append(r.live, segment{segmentHeader: header, end: segmentHeaderBytes})
	batches, lastStart, err := r.scan()
	if err != nil {
		return err
	}
	if r.lastKind != kindSeal {
		if err := r.cutTail(); err != nil {
			return err
		}
	}
	// After a failed sync the kernel may serve pages that it will never write, so to sync the
	// last record is not enough. All before it were synced before it was begun.
	if _, err := r.file.WriteAt(r.contents[lastStart:min(r.last().end, int64(len(r.contents)))], lastStart); err != nil {
		return err
	}
	if err := r.file.Sync(); err != nil {
		return err
	}
	for _, batch := range batches {
		if err := r.replay(bytes.Clone(batch)); err != nil {
			return fmt.Errorf("replay: %w", err)
		}
	}
	return nil
}

// scan reads whole records until a seal or the first that is not whole.
func (r *recovery) scan() (batches [][]byte, lastStart int64, err error) {
	s := r.last()
	for r.lastKind = 0; r.lastKind != kindSeal; {
		next, whole := s.recordAt(r.contents, s.end)
		if !whole {
			break
		}
		switch next.kind {
		case kindBatch:
			batches = append(batches, next.payload)
		case kindSeal:
			r.seal = bytes.Clone(next.payload)
		case kindClose:
		default:
			return nil, 0, errNewer
		}
		r.lastKind, lastStart = next.kind, s.end
		s.add(next)
	}
	return batches, lastStart, nil
}

// cutTail makes sure that nothing was written after the place where the scan stopped, and
// wipes the header there. A later tear could otherwise supply just what this record lacks.
func (r *recovery) cutTail() error {
	s := r.last()
	damage := lost("is damaged at byte %d", s.end)
	if s.begunFrom(r.contents, s.end+alignment) {
		return damage
	}
	switch newest := r.segments[len(r.segments)-1]; {
	case newest > s.generation+1:
		return damage
	case newest == s.generation+1:
		if used, err := r.adopt(newest); err != nil {
			return err
		} else if used {
			return damage
		}
	}
	if torn := r.supply.options.Torn; torn != nil && s.begunFrom(r.contents, s.end) {
		torn(s.generation.path(r.dir, segmentSuffix), s.end)
	}
	_, err := r.file.WriteAt(zeros[:recordHeaderBytes], s.end)
	return err
}

// adopt takes segment g as made ready, unless it has been used.
func (r *recovery) adopt(g generation) (used bool, err error) {
	path := g.path(r.dir, segmentSuffix)
	file, err := r.supply.fs.Open(path)
	if err != nil {
		return false, err
	}
	defer file.Close()
	contents, err := readAll(file, nil)
	if err != nil {
		return false, err
	}
	header, err := decodeSegmentHeader(contents, g)
	if err != nil {
		return false, fmt.Errorf("is followed by %s, which %w", path, err)
	}
	r.supply.ordered = g
	r.supply.ready <- header
	return header.begunFrom(contents, segmentHeaderBytes), nil
}

// maxFileBytes is past the size of any segment, even one that holds the largest record.
const maxFileBytes = 2 * MaxRecordBytes

// readAll reads a whole file, into buffer if that is large enough.
func readAll(file File, buffer []byte) ([]byte, error) {
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	if size > maxFileBytes {
		return nil, lost("has %d bytes, more than any segment", size)
	}
	buffer = slices.Grow(buffer[:0], int(size))[:size]
	if n, err := file.ReadAt(buffer, 0); n < len(buffer) {
		return nil, err
	}
	return buffer, nil
}
