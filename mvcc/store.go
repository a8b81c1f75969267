package mvcc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Revision counts the requests that changed a key. A new store is at revision 1.
type Revision int64

// Checkpoint is the caller's place in its log, stored atomically with each batch.
type Checkpoint struct {
	Position uint64
	State    []byte
}

// Options adjusts a Store. The zero value is ready for use.
type Options struct {
	// FS is the file system; nil is the disk.
	FS vfs.FS
	// CacheBytes bounds the cached values and blocks; 0 is 32 MiB.
	CacheBytes int64
	// WatchBytes is the memory for events that all watch streams share; 0 is 1 GiB.
	WatchBytes int64
	// BatchBytes is how much of its changes a batch holds in memory; 0 is 16 MiB. To write them takes several times as much.
	BatchBytes int64
	// Foreground has Pebble write files only within Flush, Defragment and Import, so that a
	// simulation repeats. That holds while under 256 KiB are unflushed.
	Foreground bool
	// Log receives Pebble's messages and failures in the background.
	Log func(severe bool, line string)
	// SetAside has Open begin with an empty store in place of a damaged one, which it keeps until
	// Repaired. It is for a caller that can get the data elsewhere.
	SetAside bool
}

const defaultCacheBytes = 32 << 20

// Store is a multi-version key-value store in one folder.
type Store struct {
	dir     string
	options Options
	watches watchHub
	batch   Batch // reused

	counters counters
	commits  atomic.Uint64 // lets background work see that the writer is busy

	spillBytes int // see spill.go

	// healthy ends, with the cause, when a write has failed or a read has met damage.
	healthy      context.Context
	setUnhealthy context.CancelCauseFunc
	rejected     atomic.Bool // see Reject
	closed       chan struct{}
	retiring     sync.WaitGroup // the closing of generations that Import replaced

	// publishing is held to commit, replace or close the state. It comes before watches.mu,
	// and that before viewMu.
	publishing sync.Mutex
	viewMu     sync.RWMutex // held for a few instructions only
	view       *view
}

// view is the store at the end of a batch. It is immutable.
type view struct {
	state
	keys keyTree
	gen  *generation
	// readers counts the users of all views with this generation and compaction point.
	// Nothing that they can reach is removed until they are gone.
	readers *sync.WaitGroup
}

// Open opens the store in dir, and creates it if there is none.
func Open(dir string, o Options) (*Store, error) {
	if o.FS == nil {
		o.FS = vfs.Default
	}
	if o.Log == nil {
		o.Log = func(bool, string) {}
	}
	if o.CacheBytes <= 0 {
		o.CacheBytes = defaultCacheBytes
	}
	s, err := openStore(dir, o)
	if o.SetAside && errors.Is(err, ErrDamaged) {
		if err = s.setAside(err); err == nil {
			s, err = openStore(dir, o)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w", dir, err)
	}
	return s, nil
}

// openStore returns a Store beside an error too, which is good only for its folder.
func openStore(dir string, o Options) (*Store, error) {
	s := &Store{dir: dir, options: o, spillBytes: int(cmp.Or(o.BatchBytes, defaultSpillBytes)), closed: make(chan struct{})}
	s.healthy, s.setUnhealthy = context.WithCancelCause(context.Background())
	gen, err := s.openNewest()
	if err != nil {
		return s, cmp.Or(s.Err(), err) // The first failure names the file.
	}
	s.view = gen.firstView()
	s.watches.revision, s.watches.budget = s.view.revision, cmp.Or(o.WatchBytes, defaultWatchBytes)
	return s, nil
}

// Close closes the store and ends its watch streams. It does not flush: as after a crash, the
// next Open may find a state as old as Flushed. It waits for readers, and for open snapshots
// to be closed. No batch may be running.
func (s *Store) Close() error {
	s.publishing.Lock()
	defer s.publishing.Unlock()
	if s.isClosed() {
		return nil
	}
	s.viewMu.Lock()
	close(s.closed)
	s.viewMu.Unlock()
	defer s.retiring.Wait()
	gen := s.view.gen
	gen.quiesce(s.view.readers)
	return storageError("close", gen.close())
}

func (s *Store) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

// fail stops all further writes, since memory may be ahead of what Pebble holds.
func (s *Store) fail(err error) {
	if s.healthy.Err() == nil {
		if errors.Is(err, ErrDamaged) {
			s.markSuspect()
		}
		s.options.Log(true, err.Error())
		s.setUnhealthy(err)
	}
}

// Failed is closed once a write has failed, or a file has proved damaged. The store then takes no more writes.
func (s *Store) Failed() <-chan struct{} { return s.healthy.Done() }

// Err returns why the store has failed, or nil.
func (s *Store) Err() error { return context.Cause(s.healthy) }

// writable returns why the store takes no writes, if it does not.
func (s *Store) writable() error {
	switch {
	case s.isClosed():
		return ErrClosed
	case s.healthy.Err() != nil:
		return context.Cause(s.healthy)
	}
	return nil
}

// current returns the newest view, for a look at its memory alone.
func (s *Store) current() *view {
	s.viewMu.RLock()
	defer s.viewMu.RUnlock()
	return s.view
}

// acquire returns the newest view, whose records stay on disk until it is released.
func (s *Store) acquire() (*view, error) {
	s.viewMu.RLock()
	defer s.viewMu.RUnlock()
	if s.isClosed() {
		return nil, ErrClosed
	}
	if s.rejected.Load() {
		return nil, errRejected
	}
	s.view.readers.Add(1)
	return s.view, nil
}

func (v *view) release() { v.readers.Done() }

// hold returns the newest generation for long work, which holds up no compaction.
// The caller ends it with users.Done.
func (s *Store) hold() (*generation, error) {
	v, err := s.acquire()
	if err != nil {
		return nil, err
	}
	defer v.release()
	v.gen.users.Add(1)
	return v.gen, nil
}

// publish shows next to readers and its changes to watchers. To both, it is one step.
func (s *Store) publish(next *view, changes []change) {
	s.watches.mu.Lock()
	defer s.watches.mu.Unlock()
	s.viewMu.Lock()
	replaced := s.view.gen != next.gen
	s.view = next
	s.viewMu.Unlock()
	if replaced {
		s.watches.skipTo(next.revision)
	} else {
		s.watches.dispatch(changes, next.gen.number, next.revision)
	}
}

// Checkpoint returns the checkpoint of the last commit.
func (s *Store) Checkpoint() Checkpoint { return s.current().checkpoint }

// Revision returns the current revision.
func (s *Store) Revision() Revision { return s.current().revision }

// Compacted returns the oldest revision that can be read, or -1 if there was no compaction.
func (s *Store) Compacted() Revision { return s.current().compacted }

// Stats are figures that cost nothing to get.
type Stats struct {
	Keys int64
	// ContentBytes is the logical size of the retained history. It is the same on every
	// member, and falls in the batch that compacts.
	ContentBytes int64
	// SlowWatches are those of the Watches that are reading from disk to catch up.
	Watches, SlowWatches int64
}

// Stats returns the figures of the last commit.
func (s *Store) Stats() Stats {
	v := s.current()
	return Stats{
		Keys: int64(v.keys.Len()), ContentBytes: v.contentBytes(),
		Watches: s.watches.count.Load(), SlowWatches: s.watches.lagging.Load(),
	}
}

// DiskBytes returns the size of the store's files, less those that are being deleted, or 0 once it is closed.
func (s *Store) DiskBytes() int64 {
	v, err := s.acquire()
	if err != nil {
		return 0
	}
	defer v.release()
	return v.gen.diskBytes()
}
