package mvcc

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// errStop, from a callback, ends a walk early without failing it.
var errStop = errors.New("stop")

// stopped returns err, unless it only ended a walk.
func stopped(err error) error {
	if errors.Is(err, errStop) {
		return nil
	}
	return err
}

// errMissing is the cause of the ErrStorage for a record that is not there.
var errMissing = pebble.ErrNotFound

// readRecord lends the record at key to use.
func readRecord(from pebble.Reader, key []byte, use func(record []byte) error) error {
	record, closer, err := from.Get(key)
	if err != nil {
		return storageError("read a record", err)
	}
	return cmp.Or(use(record), storageError("read a record", closer.Close()))
}

// readVersion returns what the change at a position left of key.
func readVersion(from pebble.Reader, at position, key []byte) (version, error) {
	var c change
	historyKey := appendHistoryKey(nil, at)
	err := readRecord(from, historyKey, func(record []byte) error { return c.decodeOf(key, historyKey, record) })
	return c.version, err
}

// iterate lends use an iterator. A failed read ends the iteration as the end of the data
// does, so only the returned error says that use saw everything.
func iterate(from pebble.Reader, o *pebble.IterOptions, use func(*pebble.Iterator) error) error {
	it, err := from.NewIter(o)
	if err != nil {
		return storageError("start a scan", err)
	}
	err = stopped(use(it))
	return cmp.Or(storageError("scan", it.Close()), err)
}

// walkRecords lends each the records from lower up to upper, in order.
func walkRecords(from pebble.Reader, lower, upper []byte, each func(key, record []byte) error) error {
	if bytes.Compare(lower, upper) >= 0 {
		return nil
	}
	return iterate(from, &pebble.IterOptions{LowerBound: lower, UpperBound: upper}, func(it *pebble.Iterator) error {
		for ok := it.First(); ok; ok = it.Next() {
			record, err := it.ValueAndErr()
			if err != nil {
				return storageError("scan", err)
			}
			if err := each(it.Key(), record); err != nil {
				return err
			}
		}
		return nil
	})
}

// walkHistory lends each the stored changes from a position through a revision, in order, without their values.
func walkHistory(from pebble.Reader, first position, through Revision, each func(*change) error) error {
	var c change
	return walkRecords(from, appendHistoryKey(nil, first), appendHistoryKey(nil, endOf(through)), func(key, record []byte) error {
		if err := c.decode(key, record); err != nil {
			return err
		}
		return each(&c)
	})
}

// walkIndex gives each the keys of a span that were live at rev, in order, as Pebble has them.
func walkIndex(from pebble.Reader, keys span, rev Revision, each func(item) error) error {
	if keys.empty() {
		return nil
	}
	o := &pebble.IterOptions{LowerBound: appendIndexKey(nil, keys.key, endOf(rev))}
	switch {
	case keys.single():
		o.UpperBound = appendIndexBound(nil, keys.key, markPast)
	case keys.endless():
		o.UpperBound = []byte{spaceIndex + 1}
	default:
		o.UpperBound = appendIndexBound(nil, keys.end, markEnd)
	}
	return iterate(from, o, func(it *pebble.Iterator) error {
		var target []byte
		for ok := it.First(); ok; ok = advance(it, target) {
			bound, at, wellFormed := splitIndexKey(it.Key())
			if !wellFormed {
				return damaged("index key", it.Key())
			}
			target = append(target[:0], bound...)
			if at.rev > rev {
				target = endOf(rev).inverted().append(target)
				continue
			}
			target[len(target)-1] = markPast
			var v version
			d := decoder{rest: it.Value()}
			if v.decode(at, &d); d.bad {
				return damaged("index record", it.Key())
			}
			if !v.deleted() {
				if err := each(item{key: keyOfBound(bound), version: v}); err != nil {
					return err
				}
			}
			if keys.single() {
				break
			}
		}
		return nil
	})
}

// advance moves to the first record at or after target. Most keys have few versions, and a
// few steps cost less than a seek.
func advance(it *pebble.Iterator, target []byte) bool {
	for range 8 {
		if !it.Next() {
			return false
		}
		if bytes.Compare(it.Key(), target) >= 0 {
			return true
		}
	}
	return it.SeekGE(target)
}

// garbageThrough returns state.garbage as it stood at rev, which is above s.compacted.
func garbageThrough(from pebble.Reader, s *state, rev Revision) (int64, error) {
	c := change{garbage: s.discarded}
	o := &pebble.IterOptions{
		LowerBound: appendHistoryKey(nil, position{rev: max(s.compacted+1, 0)}),
		UpperBound: appendHistoryKey(nil, endOf(rev)),
	}
	err := iterate(from, o, func(it *pebble.Iterator) error {
		if !it.Last() {
			return nil
		}
		return c.decode(it.Key(), it.Value())
	})
	return c.garbage, err
}

// recordWriter encodes records into a Pebble batch and remembers the first failure.
type recordWriter struct {
	batch       *pebble.Batch
	flushes     *flushWatcher // of the batch's database
	key, record []byte        // scratch
	err         error
}

func (g *generation) newWriter() recordWriter {
	return recordWriter{batch: g.db.NewBatch(), flushes: g.flushes}
}

func (w *recordWriter) close() { _ = w.batch.Close() } // fails only if closed twice

// maxBatchBytes keeps clear of the 4 GiB at which Pebble panics. Changes spill long before.
const maxBatchBytes = 3 << 30

func (w *recordWriter) set(key, record []byte) {
	if w.err == nil && int64(w.batch.Len())+int64(len(key)+len(record)) > maxBatchBytes {
		w.err = errors.New("the batch is larger than 3 GiB")
	}
	if w.err == nil {
		w.err = w.batch.Set(key, record, nil)
	}
}

// changes writes each space in one run, since Pebble inserts a key fastest next to the last.
func (w *recordWriter) changes(changes []change) {
	for i := range changes {
		c := &changes[i]
		w.key, w.record = appendHistoryKey(w.key[:0], c.at), c.append(w.record[:0])
		w.set(w.key, w.record)
	}
	for i := range changes {
		if c := &changes[i]; c.birth() != 0 {
			w.key, w.record = appendBirthKey(w.key[:0], c.at), appendBytes(appendNumbers(w.record[:0], c.number), c.key)
			w.set(w.key, w.record)
		}
	}
	for i := range changes {
		c := &changes[i]
		w.key, w.record = appendIndexKey(w.key[:0], c.key, c.at), c.version.append(w.record[:0])
		w.set(w.key, w.record)
	}
}

func (w *recordWriter) state(s *state) {
	w.record = s.append(w.record[:0])
	w.set(stateKey, w.record)
}

// commit writes the batch and leaves it empty.
func (w *recordWriter) commit() error {
	if w.err == nil {
		w.err = w.flushes.admit(w.batch.Len())
	}
	if w.err == nil {
		w.err = w.batch.Commit(pebble.NoSync)
	}
	w.batch.Reset()
	return storageError("write a batch", w.err)
}
