package mvcc

import (
	"bytes"
	"context"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// Flushed returns the position of the newest checkpoint that is sure to survive a crash.
func (s *Store) Flushed() uint64 { return s.current().gen.flushes.position.Load() }

// Flush makes all that was committed survive a crash.
func (s *Store) Flush() error {
	gen, err := s.hold()
	if err != nil {
		return err
	}
	defer gen.users.Done()
	if err := s.flush(gen.db); err != nil {
		return err
	}
	if err = gen.readFlushed(); err != nil {
		s.fail(err)
	}
	return err
}

// flush waits until db has written its memtables, or has failed to.
func (s *Store) flush(db *pebble.DB) error {
	if s.healthy.Err() == nil {
		done, err := db.AsyncFlush()
		if err != nil {
			return storageError("flush", err)
		}
		select {
		case <-done:
		case <-s.healthy.Done():
		}
	}
	return context.Cause(s.healthy)
}

// flushWatcher follows the flushes of one database, to know what is durable and to spare
// values a rewrite. New history lies past all older history, so a file that holds nothing
// else overlaps no other, and can go down Pebble's levels as it is.
type flushWatcher struct {
	healthy context.Context // the store's
	running atomic.Pointer[runningFlush]

	ended chan struct{}
	fresh chan pebble.KeyRange // of files that hold only new history
	// frontier is a key past all history that was flushed.
	frontier atomic.Pointer[[]byte]

	positionMu sync.Mutex // orders the updates of position
	position   atomic.Uint64
}

// minMovedBytes leaves small files to be merged.
const minMovedBytes = 1 << 20

func newFlushWatcher(healthy context.Context) *flushWatcher {
	w := &flushWatcher{healthy: healthy, ended: make(chan struct{}, 1), fresh: make(chan pebble.KeyRange, 64)}
	w.frontier.Store(&[]byte{spaceHistory})
	return w
}

// split tells Pebble where the file that begins at start must end.
func (w *flushWatcher) split(start []byte) (policy pebble.SpanPolicy, end []byte, err error) {
	for _, bound := range [][]byte{{spaceHistory}, *w.frontier.Load(), {spaceHistory + 1}} {
		if bytes.Compare(start, bound) < 0 {
			return policy, bound, nil
		}
	}
	return policy, nil, nil
}

// runningFlush is a flush from its beginning to its end or failure.
type runningFlush struct {
	overtaken atomic.Int64 // the bytes that were written since it began
	over      chan struct{}
}

// maxOvertakenBytes is how much may be written during one flush.
const maxOvertakenBytes = 2 * memTableBytes

// admit holds a write back while the disk is behind, and refuses it once the store has failed.
// Pebble's own stall ends only with a flush that succeeds, which on a full disk is never.
func (w *flushWatcher) admit(size int) error {
	if f := w.running.Load(); f != nil && f.overtaken.Add(int64(size))-int64(size) > maxOvertakenBytes {
		select {
		case <-f.over:
		case <-w.healthy.Done():
		}
	}
	if w.healthy.Err() == nil {
		return nil
	}
	return context.Cause(w.healthy)
}

// flushBegan is called by Pebble, under its lock.
func (w *flushWatcher) flushBegan(pebble.FlushInfo) {
	w.running.Store(&runningFlush{over: make(chan struct{})})
}

// flushEnded is called by Pebble, under its lock.
func (w *flushWatcher) flushEnded(info pebble.FlushInfo) {
	if f := w.running.Swap(nil); f != nil {
		close(f.over)
	}
	for _, file := range info.Output {
		first, last := file.Smallest.UserKey, file.Largest.UserKey
		if first[0] != spaceHistory || bytes.Compare(first, *w.frontier.Load()) < 0 {
			continue
		}
		keys := pebble.KeyRange{Start: bytes.Clone(first), End: append(bytes.Clone(last), 0)}
		w.frontier.Store(&keys.End)
		if file.Size >= minMovedBytes {
			select {
			case w.fresh <- keys:
			default: // costs a rewrite, no more
			}
		}
	}
	signal(w.ended)
}

// moveFreshHistory takes each file of new history out of level 0 by itself. Pebble moves a
// lone file, but would rewrite one that it took along with the index's.
func (g *generation) moveFreshHistory() error {
	for {
		select {
		case <-g.active.Done():
			return nil
		case keys := <-g.flushes.fresh:
			if err := g.db.Compact(g.active, keys.Start, keys.End, false); err != nil {
				return storageError("move a file", err)
			}
		}
	}
}

func (g *generation) followFlushes() error {
	for {
		select {
		case <-g.active.Done():
			return nil
		case <-g.flushes.ended:
			if err := g.readFlushed(); err != nil {
				return err
			}
		}
	}
}

// readFlushed learns the flushed position from the files themselves, so it cannot run ahead.
func (g *generation) readFlushed() error {
	g.flushes.positionMu.Lock()
	defer g.flushes.positionMu.Unlock()
	o := &pebble.IterOptions{LowerBound: stateKey, UpperBound: sweepKey, OnlyReadGuaranteedDurable: true}
	return iterate(g.db, o, func(it *pebble.Iterator) error {
		if !it.First() {
			return damaged("state record", stateKey)
		}
		var durable state
		if err := durable.decode(it.Value()); err != nil {
			return err
		}
		// A store that has failed may have failed to sync what Pebble takes for durable.
		if err := context.Cause(g.flushes.healthy); err != nil || durable.checkpoint.Position == g.flushes.position.Load() {
			return err
		}
		g.flushes.position.Store(durable.checkpoint.Position)
		return g.note.write(durable.checkpoint.Position)
	})
}
