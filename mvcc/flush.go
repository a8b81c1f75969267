package mvcc

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/quorate-db/quorate/mvcc/internal/values"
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
	return gen.flush()
}

func (g *generation) flush() error {
	if err := g.store.flush(g.db); err != nil {
		return err
	}
	err := g.readFlushed()
	if err != nil {
		g.store.fail(err)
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

// flushWatcher follows the flushes of one database, to know what is durable, and to have each
// value synced before any record that names it.
type flushWatcher struct {
	healthy context.Context // the store's
	running atomic.Pointer[runningFlush]
	ended   chan struct{}

	values atomic.Pointer[values.Log] // set before the first write
	// due is the address past all values of the last flush that began.
	due atomic.Int64

	// The writer has asked for a flush at this address. The channels tell the ends of its last two.
	asked            int64
	last, beforeLast <-chan struct{}

	positionMu sync.Mutex // orders the updates of position
	position   atomic.Uint64
}

func newFlushWatcher(healthy context.Context) *flushWatcher {
	return &flushWatcher{healthy: healthy, ended: make(chan struct{}, 1)}
}

// syncValues comes before Pebble creates any table. No record is durable outside one.
func (w *flushWatcher) syncValues() error {
	if log := w.values.Load(); log != nil {
		return log.Sync(w.due.Load())
	}
	return nil
}

// flushValueBytes of values cause a flush, as a full memtable does, so that the journal can be trimmed.
const flushValueBytes = 16 << 20

// flushIfDue begins a flush for the values' sake, and waits while two such are under way.
// Only the writer calls it.
func (w *flushWatcher) flushIfDue(db *pebble.DB) error {
	end := w.values.Load().End()
	if end-max(w.due.Load(), w.asked) < flushValueBytes {
		return nil
	}
	if w.beforeLast != nil {
		select {
		case <-w.beforeLast:
		case <-w.healthy.Done():
		}
	}
	done, err := db.AsyncFlush()
	w.asked, w.beforeLast, w.last = end, w.last, done
	return storageError("flush", err)
}

// runningFlush is a flush from its beginning to its end or failure.
type runningFlush struct {
	overtaken atomic.Int64 // the bytes that were written since it began
	over      chan struct{}
}

// maxOvertakenBytes is how much may be written to Pebble during one flush.
const maxOvertakenBytes = 4 * memTableBytes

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
	if log := w.values.Load(); log != nil {
		w.due.Store(log.End())
	}
	w.running.Store(&runningFlush{over: make(chan struct{})})
}

// flushEnded is called by Pebble, under its lock.
func (w *flushWatcher) flushEnded(pebble.FlushInfo) {
	if f := w.running.Swap(nil); f != nil {
		close(f.over)
	}
	signal(w.ended)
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
