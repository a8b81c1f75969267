package mvcc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// retainedBytes bounds each buffer that one batch leaves to the next.
const retainedBytes = 4 << 20

// Batch runs requests, each seeing the earlier ones, and commits them at once.
// Readers and watchers see nothing of it before Commit.
type Batch struct {
	store *Store
	gen   *generation
	*head
	out *recordWriter
	err error // a failure of the store, which every later call returns

	sub      uint32   // the changes that the running request has made
	changes  []change // in order of position, without those that were spilled
	arena    []byte   // the keys and values of changes
	moves    []leaseMove
	attached map[LeaseID][][]byte // the keys that moves gave to each lease

	// overlay shows Pebble with changes[:overlaid] on top. Few batches need one.
	overlay  *pebble.Batch
	overlaid int
}

// Begin starts a batch, which Commit ends. Only one runs at a time, and never beside
// Restore, Import or Close. A batch that is dropped has no effect, but cannot be taken back
// from memory, so the store then commits no more until it is opened again.
func (s *Store) Begin() *Batch {
	b, gen := &s.batch, s.current().gen
	if b.gen != nil {
		s.fail(storageError("begin a batch", errors.New("the last one was never committed")))
	}
	b.store, b.gen, b.head, b.out, b.err = s, gen, &gen.head, &gen.out, s.writable()
	return b
}

// Revision returns the revision that the batch's requests have reached.
func (b *Batch) Revision() Revision { return b.revision }

// Compacted returns the compaction point that they have reached.
func (b *Batch) Compacted() Revision { return b.compacted }

// Commit writes the batch and the checkpoint atomically, and makes them visible.
// They are durable once Flushed has reached the checkpoint.
func (b *Batch) Commit(c Checkpoint) error {
	s := b.store
	s.publishing.Lock()
	defer s.publishing.Unlock()
	defer b.reset()
	if err := cmp.Or(b.err, s.writable()); err != nil {
		return err
	}
	b.checkpoint = Checkpoint{Position: c.Position, State: bytes.Clone(c.State)}
	b.valuesEnd = b.gen.values.End()
	b.out.changes(b.changes)
	b.out.state(&b.state)
	if err := b.out.commit(); err != nil {
		return b.note(err)
	}
	if err := b.gen.flushes.flushIfDue(b.gen.db); err != nil {
		return b.note(err)
	}

	last := s.current()
	next := &view{state: b.state, keys: b.keys.frozen(), gen: b.gen, readers: last.readers}
	if next.compacted != last.compacted {
		next.readers = new(sync.WaitGroup)
	}
	s.commits.Add(1)
	b.gen.leases.apply(b.moves...)
	s.publish(next, b.changes)
	if next.compacted != last.compacted {
		b.gen.sweeper.request(next.state, last.readers)
	}
	return nil
}

func (b *Batch) closeOverlay() {
	if b.overlay != nil {
		_ = b.overlay.Close() // fails only if closed twice
	}
	b.overlay, b.overlaid = nil, 0
}

func (b *Batch) reset() {
	b.closeOverlay()
	changes, arena := b.changes, b.arena
	*b = Batch{store: b.store, err: ErrClosed}
	if cap(arena) <= retainedBytes && cap(changes) <= retainedBytes/changeBytes {
		clear(changes)
		b.changes, b.arena = changes[:0], arena[:0]
	}
}

func (b *Batch) startRequest() error {
	b.sub = 0
	return b.err
}

// note returns err, and fails the batch and the store if it is a failure of the storage.
func (b *Batch) note(err error) error {
	if err != nil && errors.Is(err, ErrStorage) {
		b.err = cmp.Or(b.err, err) // What follows a failed write may look like damage.
		b.store.fail(err)
		return b.err
	}
	return err
}

// reader reads the batch's present state.
func (b *Batch) reader() reader {
	return reader{ctx: context.Background(), state: &b.state, keys: &b.keys, gen: b.gen, batch: b}
}

// put writes a key whose version was prev.
func (b *Batch) put(prev version, key, value []byte, lease LeaseID) {
	c := b.newChange(prev, key, value)
	if c.created, c.number, c.lease = prev.created, prev.number+1, lease; !prev.exists() {
		c.created = c.at.rev
	}
	b.account(c)
	_ = b.note(c.storeValue(b.gen.values)) // The next call on the batch returns it.
	b.keys.Set(key, c.forTree())
	b.move(key, prev.lease, lease)
}

func (b *Batch) delete(it item) {
	b.account(b.newChange(it.version, it.key, nil))
	b.keys.Delete(it.key)
	b.move(it.key, it.lease, 0)
}

// newChange adds a change at the next position. A request's first change takes its revision.
func (b *Batch) newChange(prev version, key, value []byte) *change {
	b.spillIfFull()
	if b.sub == 0 {
		b.revision++
	}
	b.changes = append(b.changes, change{version: version{at: position{b.revision, b.sub}}, key: b.keep(key), value: b.keep(value), prev: prev})
	b.sub++
	return &b.changes[len(b.changes)-1]
}

// keep copies data until the batch spills or ends.
func (b *Batch) keep(data []byte) []byte {
	if len(data) == 0 {
		return nil
	}
	b.arena = append(b.arena, data...)
	return b.arena[len(b.arena)-len(data):]
}

func (b *Batch) move(key []byte, from, to LeaseID) {
	if from == to {
		return
	}
	own := string(key)
	b.moves = append(b.moves, leaseMove{own, from, to})
	if to == 0 {
		return
	}
	if b.attached == nil {
		b.attached = map[LeaseID][][]byte{}
	}
	b.attached[to] = append(b.attached[to], asBytes(own))
}

// disk returns Pebble as it will be after the batch's changes so far.
func (b *Batch) disk() (pebble.Reader, error) {
	if len(b.changes) == 0 {
		return b.gen.db, nil
	}
	if b.overlay == nil {
		b.overlay = b.gen.db.NewIndexedBatch()
	}
	w := recordWriter{batch: b.overlay}
	w.changes(b.changes[b.overlaid:])
	b.overlaid = len(b.changes)
	return b.overlay, storageError("index a batch", w.err)
}
