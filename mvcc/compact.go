package mvcc

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// Compact discards the history before rev. Reads are refused and ContentBytes falls with this
// batch; the records are removed in the background.
func (b *Batch) Compact(rev Revision) error {
	switch {
	case b.err != nil:
		return b.err
	case rev <= b.compacted:
		return ErrCompacted
	case rev > b.revision:
		return ErrFutureRevision
	}
	disk, err := b.disk()
	if err != nil {
		return b.note(err)
	}
	discarded, err := garbageThrough(disk, &b.state, rev)
	if err != nil {
		return b.note(err)
	}
	b.compacted, b.discarded = rev, discarded
	return nil
}

// WaitCompacted waits until the records that a committed compaction at rev discarded are removed.
func (s *Store) WaitCompacted(ctx context.Context, rev Revision) error {
	for {
		v := s.current()
		if rev > v.compacted {
			return ErrFutureRevision
		}
		swept, advanced := v.gen.sweeper.reached()
		if swept >= rev {
			return nil
		}
		select {
		case <-advanced:
		case <-v.gen.active.Done():
		case <-s.healthy.Done():
		case <-ctx.Done():
		}
		if err := cmp.Or(ctx.Err(), s.writable()); err != nil {
			return err
		}
	}
}

// sweepProgress is the record of how far the removal of compacted records has come.
type sweepProgress struct {
	swept     Revision // all that a compaction at this revision discards is gone
	next      position // the changes before this one have nothing left to remove
	reclaimed int64    // state.discarded at the last rewrite of the files
	left      int64    // the garbage that it left in the value files
}

func (p *sweepProgress) append(b []byte) []byte {
	return appendNumbers(b, int64(p.swept), int64(p.next.rev), int64(p.next.sub), p.reclaimed, p.left)
}

func (p *sweepProgress) decode(record []byte) error {
	d := decoder{rest: record}
	*p = sweepProgress{Revision(d.number()), position{Revision(d.number()), uint32(d.number())}, d.number(), d.number()}
	if d.bad {
		return damaged("sweep record", sweepKey)
	}
	return nil
}

// sweeper is what the goroutine that removes compacted records shares with the others.
type sweeper struct {
	wake     chan struct{}
	progress sweepProgress // belongs to the goroutine

	mu       sync.Mutex
	target   state             // at the newest compaction
	readers  []*sync.WaitGroup // of the views before it
	swept    Revision
	advanced chan struct{} // closed and replaced when swept grows
}

func (w *sweeper) load(db *pebble.DB, s state) error {
	err := readRecord(db, sweepKey, w.progress.decode)
	w.wake, w.advanced = make(chan struct{}, 1), make(chan struct{})
	w.target, w.swept = s, w.progress.swept
	return err
}

// request asks for a sweep once the readers of the views before the compaction are gone.
func (w *sweeper) request(target state, readers *sync.WaitGroup) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.target, w.readers = target, append(w.readers, readers)
	signal(w.wake)
}

// awaitReaders returns the newest compaction, once no reader needs what it discards.
func (w *sweeper) awaitReaders() state {
	w.mu.Lock()
	target, readers := w.target, slices.Clone(w.readers)
	w.mu.Unlock()
	for _, r := range readers {
		r.Wait()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.readers = slices.DeleteFunc(w.readers, func(r *sync.WaitGroup) bool { return slices.Contains(readers, r) })
	return target
}

// overtaken tells whether a compaction later than rev is waiting.
func (w *sweeper) overtaken(rev Revision) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.target.compacted > rev
}

func (w *sweeper) reached() (swept Revision, advanced <-chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.swept, w.advanced
}

func (w *sweeper) announce() {
	w.mu.Lock()
	defer w.mu.Unlock()
	close(w.advanced)
	w.swept, w.advanced = w.progress.swept, make(chan struct{})
}

// sweep follows the compactions until the generation is retired.
func (g *generation) sweep() error {
	for {
		target := g.sweeper.awaitReaders()
		if err := g.sweepTo(target.compacted); err != nil {
			return err
		}
		g.sweeper.announce()
		if err := g.reclaim(&target); err != nil {
			return err
		}
		select {
		case <-g.sweeper.wake:
		case <-g.active.Done():
			return nil
		}
	}
}

// A step of the sweep reads or removes so many changes. The writer may have to wait for one step's removals.
const stepChanges, stepRemovals = 1024, 128

func (g *generation) sweepTo(rev Revision) (err error) {
	p, pause := &g.sweeper.progress, g.pacer(rev)
	for next := p.next; err == nil && p.swept < rev; {
		if next, err = g.sweepStep(next, rev); err == nil && p.swept < rev {
			err = pause()
		}
	}
	return err
}

// sweepStep visits the changes from a position on, and removes what a compaction at rev
// makes of them: the put that each superseded, and each deletion itself. Revision rev stays
// whole, since a watch may start there. The removals and the progress are one write.
func (g *generation) sweepStep(from position, rev Revision) (next position, err error) {
	out := g.newWriter()
	defer out.close()
	changes, removals, finished := 0, 0, true
	remove := func(key []byte, at position) {
		if at != (position{}) && at.rev < rev {
			removals++
			out.key, out.record = appendHistoryKey(out.key[:0], at), appendIndexKey(out.record[:0], key, at)
			out.err = cmp.Or(out.err, out.batch.Delete(out.key, nil), out.batch.Delete(out.record, nil))
		}
	}
	err = walkHistory(g.db, from, rev, func(c *change) error {
		if changes == stepChanges || removals >= stepRemovals {
			next, finished = c.at, false
			return errStop
		}
		changes++
		remove(c.key, c.prev.at)
		if c.deleted() {
			remove(c.key, c.at)
		}
		return nil
	})
	p := &g.sweeper.progress
	if err == nil && finished {
		err = g.removeBirths(&out, p.swept, rev)
	}
	if err != nil {
		return next, err
	}

	g.store.counters.swept.Add(int64(removals))
	if p.next = next; finished || next.rev == rev {
		p.next = position{rev: rev} // a later compaction must visit all of rev again
	}
	if finished {
		p.swept = rev
	}
	out.set(sweepKey, p.append(nil))
	return next, out.commit()
}

// removeBirths removes the records of creations and deletions after one revision and through another.
// A few go one by one, since Pebble's memtable sorts all deletions of ranges again for each new one.
func (g *generation) removeBirths(out *recordWriter, after, through Revision) error {
	lower, upper := appendBirthKey(nil, endOf(max(after, 0))), appendBirthKey(nil, endOf(through))
	removals := 0
	return walkRecords(g.db, lower, upper, func(key, _ []byte) error {
		if removals++; removals > stepRemovals {
			return cmp.Or(storageError("remove records", out.batch.DeleteRange(key, upper, nil)), errStop)
		}
		return storageError("remove a record", out.batch.Delete(key, nil))
	})
}
