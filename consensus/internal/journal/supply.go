package journal

import (
	"errors"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
)

const (
	// maxSpares is how many trimmed segments are kept for reuse.
	maxSpares = 8
	// fillSyncBytes bounds the zeros that a batch's sync can find ahead of it in the disk's queue.
	fillSyncBytes = 1 << 20
	// maxChores is how many chores may wait before the journal waits for them.
	maxChores = 64
)

var zeros [64 << 10]byte

// supply makes segments ready and takes them back. It does all that changes the folder, on a
// goroutine of its own, so that an append only ever overwrites and syncs.
type supply struct {
	fs      FS
	dir     string
	options Options

	chores chan func() // nil in the foreground
	worker sync.WaitGroup
	err    atomic.Pointer[error]

	ordered generation         // the newest that was asked for; the journal's goroutine owns it
	ready   chan segmentHeader // one answer to each order, valid unless err is set
	spares  []generation       // chores own it
	damaged generation         // no segment up to this one is reused; chores own it
}

func (s *supply) start() {
	if s.options.Foreground {
		return
	}
	s.chores = make(chan func(), maxChores)
	s.worker.Go(func() {
		for chore := range s.chores {
			chore()
		}
	})
}

func (s *supply) stop() {
	if s.chores != nil {
		close(s.chores)
		s.worker.Wait()
	}
}

func (s *supply) do(chore func()) {
	if s.chores == nil {
		chore()
		return
	}
	s.chores <- chore
}

// attempt runs step, unless an earlier one failed.
func (s *supply) attempt(step func() error) {
	if s.failure() != nil {
		return
	}
	if err := step(); err != nil {
		s.err.Store(&err)
	}
}

func (s *supply) failure() error {
	if err := s.err.Load(); err != nil {
		return *err
	}
	return nil
}

// order begins to make segment g ready, unless that has been done.
func (s *supply) order(g generation) {
	if s.ordered == g {
		return
	}
	s.ordered = g
	s.do(func() {
		var header segmentHeader
		s.attempt(func() (err error) {
			header, err = s.prepare(g)
			return err
		})
		s.ready <- header
	})
}

// take waits until segment g is durable under its name.
func (s *supply) take(g generation) (segmentHeader, error) {
	s.order(g)
	header := <-s.ready
	return header, s.failure()
}

func (s *supply) prepare(g generation) (segmentHeader, error) {
	header := newSegmentHeader(g, s.options.segmentBytes(g))
	path, open, fill := filepath.Join(s.dir, scratchName), s.fs.Create, header.size
	if n := len(s.spares); n > 0 {
		path, open, fill = s.spares[n-1].path(s.dir, segmentSuffix), s.fs.Open, 0
		s.spares = s.spares[:n-1]
	}
	file, err := open(path)
	if err != nil {
		return header, err
	}
	if err := errors.Join(format(file, header, fill), file.Close()); err != nil {
		return header, err
	}
	if err := s.fs.Rename(path, g.path(s.dir, segmentSuffix)); err != nil {
		return header, err
	}
	return header, s.fs.SyncDir(s.dir)
}

// format writes fill zeros and the header, and syncs them. Merely allocating the space would
// leave each append with a change to the file's extents to sync.
func format(file File, header segmentHeader, fill int64) error {
	for offset := int64(0); offset < fill; offset += int64(len(zeros)) {
		if offset > 0 && offset%fillSyncBytes == 0 {
			if err := file.Sync(); err != nil {
				return err
			}
		}
		if _, err := file.WriteAt(zeros[:min(fill-offset, int64(len(zeros)))], offset); err != nil {
			return err
		}
	}
	if _, err := file.WriteAt(header.encode(), 0); err != nil {
		return err
	}
	return file.Sync()
}

// giveBack makes first the first live segment, in place of old.
func (s *supply) giveBack(old, first generation) {
	s.do(func() {
		s.attempt(func() error { return s.fs.Rename(old.path(s.dir, firstSuffix), first.path(s.dir, firstSuffix)) })
		s.attempt(func() error { return s.fs.SyncDir(s.dir) })
		for g := old; g < first; g++ {
			s.attempt(func() error { return s.recycle(g, first) })
		}
	})
}

// recycle keeps the dead segment g as a spare if it has the size of all from first on, or removes it.
func (s *supply) recycle(g, first generation) error {
	path := g.path(s.dir, segmentSuffix)
	if g <= s.damaged {
		if err := s.fs.Remove(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	}
	file, err := s.fs.Open(path)
	if err != nil {
		return err
	}
	size, err := file.Size()
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	if len(s.spares) == maxSpares || size != s.options.segmentBytes(first) || size != s.options.segmentBytes(first+1) {
		return s.fs.Remove(path)
	}
	s.spares = append(s.spares, g)
	return nil
}
