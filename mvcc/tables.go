package mvcc

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/cockroachdb/pebble/v2"
)

// Table names a small side table. Its rows are written with the batch and travel in
// snapshots, but have no history and take no revision. A name has no zero byte.
type Table string

func (t Table) check() error {
	if strings.IndexByte(string(t), 0) >= 0 {
		return fmt.Errorf("table name %q has a zero byte", string(t))
	}
	return nil
}

// Set writes a row of a side table.
func (b *Batch) Set(t Table, key, value []byte) {
	if b.err == nil {
		b.out.err = cmp.Or(b.out.err, t.check())
		b.out.set(appendTableKey(nil, t, key), value)
	}
}

// Delete removes a row of a side table.
func (b *Batch) Delete(t Table, key []byte) {
	if b.err == nil {
		b.out.err = cmp.Or(b.out.err, t.check(), b.out.batch.Delete(appendTableKey(nil, t, key), nil))
	}
}

// Scan gives each the committed rows of a side table in key order. It may keep the slices.
func (s *Store) Scan(t Table, each func(key, value []byte) error) error {
	v, err := s.acquire()
	if err != nil {
		return err
	}
	defer v.release()
	lower, upper := appendTableKey(nil, t, nil), appendTableKey(nil, t, nil)
	upper[len(upper)-1]++
	return walkRecords(v.gen.db, lower, upper, func(key, value []byte) error {
		return each(bytes.Clone(key[len(lower):]), bytes.Clone(value))
	})
}

// walkTables lends each the rows of all side tables, by table and key.
func walkTables(from pebble.Reader, each func(t Table, key, value []byte) error) error {
	return walkRecords(from, []byte{spaceTables}, []byte{spaceTables + 1}, func(k, value []byte) error {
		name, key, ok := bytes.Cut(k[1:], []byte{0})
		if !ok {
			return damaged("table key", k)
		}
		return each(Table(name), key, value)
	})
}
