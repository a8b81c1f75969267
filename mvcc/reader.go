package mvcc

import (
	"cmp"
	"context"

	"github.com/cockroachdb/pebble/v2"
)

// reader finds keys and values in an acquired view or in the running batch.
type reader struct {
	ctx context.Context
	*state
	keys  *keyTree // live at state.revision
	gen   *generation
	batch *Batch // nil in a view
	steps int

	room      Room
	weight    int64 // of the response so far
	onlyWeigh bool  // no row is kept
}

func (v *view) reader(ctx context.Context) reader {
	return reader{ctx: ctx, state: &v.state, keys: &v.keys, gen: v.gen}
}

func (r *reader) disk() (pebble.Reader, error) {
	if r.batch != nil {
		return r.batch.disk()
	}
	return r.gen.db, nil
}

// step counts a unit of work, and now and then looks whether the caller still waits.
func (r *reader) step() error {
	if r.steps++; r.steps%256 != 0 {
		return nil
	}
	return r.ctx.Err()
}

// maxOvertaken is how many keys a walk looks up in the index one by one. Then it reads on there,
// or a fast writer could keep it looking.
const maxOvertaken = 16

// walk gives each the keys of a span that were live at rev, in order.
func (r *reader) walk(keys span, rev Revision, each func(item) error) error {
	if rev < r.revision && !r.unchangedSince(keys, rev) {
		return r.walkDisk(keys, rev, each)
	}
	overtaken := 0
	return r.keys.walk(keys, func(it item) (err error) {
		if it.at.rev > rev {
			if overtaken++; overtaken > maxOvertaken {
				return cmp.Or(r.walkDisk(span{it.key, keys.end}, rev, each), errStop)
			}
			if it, err = r.overwritten(it.key, rev); err != nil {
				return err
			}
		}
		if err := r.step(); err != nil {
			return err
		}
		return each(it)
	})
}

// unchangedSince tells whether keys is a single live key that was last put no later than rev.
func (r *reader) unchangedSince(keys span, rev Revision) bool {
	if !keys.single() {
		return false
	}
	v := r.keys.find(keys.key)
	return v.exists() && v.at.rev <= rev
}

func (r *reader) walkDisk(keys span, rev Revision, each func(item) error) error {
	disk, err := r.disk()
	if err != nil {
		return err
	}
	return walkIndex(disk, keys, rev, func(it item) error {
		if err := r.step(); err != nil {
			return err
		}
		return each(it)
	})
}

// overwritten finds a key that was live at rev, but whose version in the tree is newer.
func (r *reader) overwritten(key []byte, rev Revision) (found item, err error) {
	err = r.walkDisk(span{key: key}, rev, func(it item) error {
		found = it
		return nil
	})
	if err == nil && !found.exists() {
		err = damaged("index, which lacks a live key", key)
	}
	return found, err
}

// count returns the number of keys of a span that were live at rev.
func (r *reader) count(keys span, rev Revision) (n int64, err error) {
	if !keys.single() {
		live := r.keys.count(keys)
		if rev == r.revision {
			return live, nil
		}
		// Undo the creations and deletions since, unless they outnumber the keys themselves.
		if born, ok, err := r.bornSince(keys, rev, 4*live+16); ok || err != nil {
			return live - born, err
		}
	}
	err = r.walk(keys, rev, func(item) error {
		n++
		return nil
	})
	return n, err
}

// bornSince returns the creations less the deletions in a span after rev, unless that takes
// more than budget records.
func (r *reader) bornSince(keys span, rev Revision, budget int64) (born int64, ok bool, err error) {
	disk, err := r.disk()
	if err != nil {
		return 0, false, err
	}
	err = walkRecords(disk, appendBirthKey(nil, endOf(rev)), appendBirthKey(nil, endOf(r.revision)), func(k, record []byte) error {
		d := decoder{rest: record}
		created, key := d.number() != 0, d.bytes()
		budget--
		switch {
		case d.bad:
			return damaged("birth record", k)
		case budget < 0:
			return errStop
		case !keys.contains(key):
		case created:
			born++
		default:
			born--
		}
		return r.step()
	})
	return born, budget >= 0, err
}
