package mvcc

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/quorate-db/quorate/mvcc/internal/values"
)

// Defragment gives back at once the space of all that was compacted. It blocks only its caller.
func (s *Store) Defragment(ctx context.Context) error {
	from := s.current()
	if err := s.WaitCompacted(ctx, from.compacted); err != nil {
		return err
	}
	gen, err := s.hold()
	if err != nil {
		return err
	}
	defer gen.users.Done()
	work, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(gen.active, cancel)()
	defer context.AfterFunc(s.healthy, cancel)()
	gen.defragments.Add(1)
	defer gen.defragments.Add(-1)
	_, err = gen.rewrite(work, &values.Collection{Thorough: true, Pause: work.Err})
	switch {
	case err == nil:
		from.gen.freed.raise(from.discarded)
	case gen.active.Err() != nil, work.Err() != nil && errors.Is(err, work.Err()):
		// A generation that was replaced leaves nothing to defragment.
		return cmp.Or(ctx.Err(), s.writable())
	default: // The files may be half changed, even if the caller has left.
		s.fail(err)
	}
	return err
}

// minReclaimBytes is the least garbage that is worth a flush and a rewrite.
const minReclaimBytes = 4 << 20

// reclaim rewrites the files once the garbage is half the size of the content, so that space
// comes back even if no write follows, at a cost in proportion to the garbage.
func (g *generation) reclaim(target *state) error {
	p := &g.sweeper.progress
	if target.discarded-p.reclaimed < max(minReclaimBytes, target.contentBytes()/2) {
		return nil
	}
	left, err := g.rewrite(g.active, &values.Collection{Pause: g.pacer(target.compacted)})
	if err != nil {
		return err
	}
	p.reclaimed, p.left = target.discarded, left
	g.freed.raise(p.reclaimed - p.left)
	return storageError("record a rewrite", g.db.Set(sweepKey, p.append(nil), pebble.NoSync))
}

// pacer returns what the work for a compaction at rev calls between its steps. That does not rest
// once the work is falling behind, or a Defragment waits for it.
func (g *generation) pacer(rev Revision) (pause func() error) {
	p := g.store.newPacer(sweepRests)
	return func() error {
		if !g.sweeper.overtaken(rev) && g.defragments.Load() == 0 {
			p.pause()
		}
		return cmp.Or(g.active.Err(), g.store.Err())
	}
}

// rewrite gives back the space of what the sweep has removed, and returns how much of it is left.
func (g *generation) rewrite(ctx context.Context, c *values.Collection) (left int64, err error) {
	select {
	case g.rewriting <- struct{}{}:
		defer func() { <-g.rewriting }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	if err := g.chooseKept(c); err != nil {
		return 0, err
	}
	// A value may go only once no crash can bring its record back.
	if err := g.flush(); err != nil {
		return 0, err
	}
	if left, err = g.values.Collect(c); err != nil {
		return 0, valuesError("collect values", err)
	}
	return left, storageError("rewrite files", g.db.Compact(ctx, []byte{spaceBirths}, []byte{spaceTables + 1}, true))
}

// chooseKept has a collection keep each value that the history names, and all that are not committed yet.
func (g *generation) chooseKept(keep *values.Collection) (err error) {
	disk := g.db.NewSnapshot()
	defer func() { err = cmp.Or(err, storageError("close a snapshot", disk.Close())) }()
	var s state
	if err := readRecord(disk, stateKey, s.decode); err != nil {
		return err
	}
	keep.Horizon = s.valuesEnd
	var changes, size int64
	err = walkHistory(disk, position{}, s.revision, func(c *change) error {
		if !c.deleted() {
			if err := keep.Keep(c.place(c.key)); err != nil {
				return fmt.Errorf("%w: %w", ErrDamaged, err)
			}
		}
		if changes, size = changes+1, size+c.size; changes%stepChanges != 0 {
			return nil
		}
		return keep.Pause()
	})
	if err == nil {
		err = s.checkHistoryBytes(size)
	}
	return err
}
