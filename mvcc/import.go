package mvcc

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/quorate-db/quorate/mvcc/internal/values"
)

// Import atomically and durably replaces the state by what fill adds. After an error or a
// crash the state is the old one or the new one, whole. Readers finish on the old state;
// watches go on in the new history, or learn that it is compacted.
// No batch, and no other Import or Restore, may run beside it.
func (s *Store) Import(fill func(*Importer) error) error {
	if err := s.writable(); err != nil {
		return err
	}
	if err := s.buildIncoming(fill); err != nil {
		if errors.Is(err, ErrStorage) {
			s.fail(err) // Another try would fail as this one did.
		}
		return err
	}
	s.publishing.Lock()
	defer s.publishing.Unlock()
	if err := s.writable(); err != nil {
		return err
	}
	old := s.current()
	gen, err := s.adoptIncoming(old.gen.number + 1)
	if err != nil {
		s.fail(err) // the next Open may find either state
		return err
	}
	s.publish(gen.firstView(), nil)
	s.retiring.Go(func() {
		old.gen.quiesce(old.readers)
		if err := old.gen.close(); err != nil {
			s.options.Log(true, fmt.Sprintf("close the replaced database: %v", err))
		}
		s.remove(s.generationPath(old.gen.number))
	})
	return nil
}

// buildIncoming leaves a whole, flushed and closed database under incomingName, or nothing.
func (s *Store) buildIncoming(fill func(*Importer) error) error {
	path := s.options.FS.PathJoin(s.dir, incomingName)
	if err := s.options.FS.RemoveAll(path); err != nil {
		return storageError("remove an unfinished database", err)
	}
	flushes := newFlushWatcher(s.healthy)
	options := s.pebbleOptions(flushes)
	db, err := pebble.Open(path, options)
	if err != nil {
		return storageError("create a database", err)
	}
	log, err := values.Open(s.options.FS, path, 0)
	if err != nil {
		return errors.Join(valuesError("create the values", err), db.Close())
	}
	flushes.values.Store(log)
	im := &Importer{store: s, db: db, values: log, state: newState(), live: map[keyHash]version{}, changes: newChangeWriter(db, options, path)}
	im.out = recordWriter{batch: db.NewBatch(), flushes: flushes}
	if err = fill(im); err == nil {
		err = im.finish()
	}
	err = cmp.Or(err, im.changes.close(), storageError("close the new database", db.Close()))
	if log.Close(); err != nil {
		s.remove(path)
	}
	return err
}

// Importer builds a store from a history. It copies what it is given.
type Importer struct {
	store   *Store
	db      *pebble.DB
	values  *values.Log
	state   state
	live    map[keyHash]version
	changes *changeWriter
	out     recordWriter // for all else
	last    position
	// firstGarbage is the first revision with anything for a compaction to remove, or 0.
	firstGarbage Revision
}

// keyHash stands for a key in a map that has no pointers to follow. At 128 bits, under seeds that
// no client knows, no two keys have the same.
type keyHash [2]uint64

var keySeeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// importBatchBytes is the size of the writes that an import's side tables are made of.
const importBatchBytes = 512 << 10

// Add adds the next change, in order of revision and Sub. Changes that the compaction point
// discards may be there or not.
func (im *Importer) Add(c Change) error {
	kv := c.KV
	if kv == nil || c.Sub < 0 || c.Sub >= math.MaxUint32 || (!c.Deleted && kv.Version < 1) {
		return fmt.Errorf("%w: the change after revision %d is malformed", ErrBadSnapshot, im.last.rev)
	}
	next := change{version: version{at: position{Revision(kv.ModRevision), uint32(c.Sub)}}, key: kv.Key}
	if !c.Deleted {
		next.created, next.number, next.lease, next.value = Revision(kv.CreateRevision), kv.Version, LeaseID(kv.Lease), kv.Value
	}
	return im.add(next)
}

func (im *Importer) add(c change) error {
	if c.at.rev < 1 || c.at.compare(im.last) <= 0 {
		return fmt.Errorf("%w: change %d.%d follows %d.%d", ErrBadSnapshot, c.at.rev, c.at.sub, im.last.rev, im.last.sub)
	}
	im.last = c.at
	key := keyHash{maphash.Bytes(keySeeds[0], c.key), maphash.Bytes(keySeeds[1], c.key)}
	if c.prev = im.live[key]; c.deleted() {
		c.value = nil
	}
	if err := c.storeValue(im.values); err != nil {
		return err
	}
	// Syncing on the way keeps the last sync short, and with it the journal's wait for the disk.
	if err := im.values.Sync(im.values.End() - flushValueBytes); err != nil {
		return valuesError("sync the values", err)
	}
	if im.state.account(&c); c.deleted() {
		delete(im.live, key)
	} else {
		im.live[key] = c.version
	}
	if im.firstGarbage == 0 && c.garbage > 0 {
		im.firstGarbage = c.at.rev
	}
	if err := im.store.writable(); err != nil {
		return err
	}
	return im.changes.add(&c)
}

// Set adds a row of a side table.
func (im *Importer) Set(t Table, key, value []byte) error {
	if err := t.check(); err != nil {
		return fmt.Errorf("%w: %w", ErrBadSnapshot, err)
	}
	im.out.set(appendTableKey(nil, t, key), value)
	return im.commitIfFull()
}

// SetState sets the current revision, which may be past the last change, the compaction
// point, which is -1 if there is none, and the checkpoint.
func (im *Importer) SetState(current, compacted Revision, c Checkpoint) {
	im.state.revision, im.state.compacted = current, compacted
	im.state.checkpoint = Checkpoint{Position: c.Position, State: bytes.Clone(c.State)}
}

func (im *Importer) commitIfFull() error {
	if im.out.batch.Len() < importBatchBytes {
		return nil
	}
	if err := im.store.writable(); err != nil {
		return err
	}
	return im.out.commit()
}

// lastImportRevision leaves more revisions than a store can ever take.
const lastImportRevision = math.MaxInt64 - 1<<55

func (im *Importer) finish() (err error) {
	s := &im.state
	if s.revision > lastImportRevision {
		return fmt.Errorf("%w: revision %d leaves no room for writes", ErrBadSnapshot, s.revision)
	}
	if s.revision < max(1, im.last.rev, s.compacted) || s.compacted < -1 {
		return fmt.Errorf("%w: revision %d does not fit a last change at %d and a compaction at %d",
			ErrBadSnapshot, s.revision, im.last.rev, s.compacted)
	}
	im.live = nil
	if err := im.changes.ingest(); err != nil {
		return err
	}
	var progress sweepProgress
	if s.compacted > 0 {
		if s.discarded, err = garbageThrough(im.db, &state{}, s.compacted); err != nil {
			return err
		}
		progress.next.rev = min(cmp.Or(im.firstGarbage, s.compacted), s.compacted)
	}
	s.valuesEnd = im.values.End()
	im.out.state(s)
	im.out.set(sweepKey, progress.append(nil))
	if err := im.out.commit(); err != nil {
		return err
	}
	return im.store.flush(im.db)
}

// ChangesAfter lends each the changes after a revision, in order. It is for an import that goes
// on in batches, and must come before any compaction past that revision.
func (s *Store) ChangesAfter(rev Revision, each func(Change)) error {
	v, err := s.acquire()
	if err != nil {
		return err
	}
	defer v.release()
	from := v.gen.newValueReader()
	defer from.Close()
	return walkHistory(v.gen.db, endOf(rev), v.revision, from.filling(lending(func(c Change) error {
		each(c)
		return nil
	})))
}
