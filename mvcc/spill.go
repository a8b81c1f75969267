package mvcc

import (
	"cmp"
	"math"
)

// A request of a few bytes can write gigabytes: a deletion of many keys, or puts that keep a
// large value. It is in the log by then, so it must not fail. Its batch spills instead: it
// writes its changes to Pebble early. They lie past the committed revision, where no reader
// looks, and Open removes those whose commit never came.

// defaultSpillBytes is the default of Options.BatchBytes.
const defaultSpillBytes = 16 << 20

// changeBytes is about the memory of a change beside its key and value.
const changeBytes = 168

func (b *Batch) spillIfFull() {
	if len(b.arena)+len(b.changes)*changeBytes < b.store.spillBytes {
		return
	}
	out := b.gen.newWriter() // b.out has rows of side tables, which must wait for the commit.
	defer out.close()
	out.changes(b.changes)
	_ = b.note(out.commit()) // The next call on the batch returns it.
	b.store.watches.miss(b.changes)
	b.closeOverlay()
	clear(b.changes)
	b.changes, b.arena = b.changes[:0], b.arena[:0]
}

// removeSpilled removes the changes past the committed revision.
func (g *generation) removeSpilled() error {
	out := g.newWriter()
	defer out.close()
	err := walkHistory(g.db, endOf(g.head.revision), math.MaxInt64, func(c *change) error {
		for _, key := range [][]byte{appendHistoryKey(nil, c.at), appendBirthKey(nil, c.at), appendIndexKey(nil, c.key, c.at)} {
			out.err = cmp.Or(out.err, out.batch.Delete(key, nil))
		}
		if out.batch.Len() < importBatchBytes {
			return nil
		}
		return out.commit()
	})
	if err != nil {
		return err
	}
	return out.commit()
}

// miss notes the watches of changes that were spilled, and so will not be dispatched.
func (h *watchHub) miss(changes []change) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.missed == nil {
		h.missed = map[*watch]struct{}{}
	}
	for i := range changes {
		h.index.match(changes[i].key, func(w *watch) { h.missed[w] = struct{}{} })
	}
}
