package mvcc

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/quorate-db/quorate/mvcc/internal/values"
)

// tag ties a value's checksum to the put that wrote it.
func (p position) tag() uint32 { return uint32(p.rev)*0x9e3779b1 + p.sub }

// place returns where the value of a version of key is. That of a deletion is empty.
func (v *version) place(key []byte) values.Place {
	return values.Place{Address: v.address, Size: uint32(v.size - sizeOf(key, nil)), Tag: v.at.tag()}
}

// storeValue appends the value of a put to a log, and fills in its address.
func (c *change) storeValue(log *values.Log) (err error) {
	if !c.deleted() {
		c.address, err = log.Append(c.value, c.at.tag())
	}
	return valuesError("write a value", err)
}

// valuesError is storageError for an error of the value files.
func valuesError(doing string, err error) error {
	if err == nil {
		return nil
	}
	if bad, ok := errors.AsType[*values.ReadError](err); ok {
		return unreadable(bad.Path, bad.Err)
	}
	return storageError(doing, err)
}

// valueReader lends values, each until the next is read. One that cannot be read fails the store.
type valueReader struct {
	*values.Reader
	store *Store // nil if it is not to fail
}

func (g *generation) newValueReader() valueReader { return valueReader{g.values.NewReader(), g.store} }

func (r valueReader) read(p values.Place) ([]byte, error) {
	value, err := r.Read(p)
	if err != nil {
		if err = valuesError("read a value", err); r.store != nil {
			r.store.fail(err)
		}
	}
	return value, err
}

// fill gives a change from the history its value.
func (r valueReader) fill(c *change) (err error) {
	c.value, err = r.read(c.place(c.key))
	return err
}

// filling returns each for changes that have yet to be given their values.
func (r valueReader) filling(each func(*change) error) func(*change) error {
	return func(c *change) error {
		if err := r.fill(c); err != nil {
			return err
		}
		return each(c)
	}
}

// value returns one value of a key, through the cache.
func (r *reader) value(key []byte, p values.Place) ([]byte, error) {
	if value, found := r.gen.cache.get(key, p.Address); found {
		return value, nil
	}
	from := r.gen.newValueReader()
	defer from.Close()
	value, err := from.read(p)
	if value = bytes.Clone(value); err == nil && len(value) > 0 {
		r.gen.cache.put(key, p.Address, value)
	}
	return value, err
}

// valueChunkBytes is how much memory the values of a range take at a time.
const valueChunkBytes = 256 << 10

// fillValues gives rows their values. A range goes past the cache unless that suits the whole store,
// since it would flush it.
func (r *reader) fillValues(rows []row) (err error) {
	var size int
	for _, row := range rows {
		size += int(row.place.Size)
	}
	if len(rows) > 1 && !r.gen.cache.suits(int64(r.keys.Len()), int64(size/len(rows))) {
		return r.readInOrder(rows, size)
	}
	for i := 0; i < len(rows) && err == nil; i++ {
		rows[i].Value, err = r.value(rows[i].Key, rows[i].place)
	}
	return err
}

// readInOrder reads values, of so many bytes, in the order of the files, so that neighbours share a read.
func (r *reader) readInOrder(rows []row, size int) error {
	rows = slices.Clone(rows)
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(a.place.Address, b.place.Address) })
	from := r.gen.newValueReader()
	defer from.Close()
	var chunk []byte
	for _, row := range rows {
		value, err := from.read(row.place)
		if err = cmp.Or(err, r.step()); err != nil {
			return err
		}
		if len(value) == 0 {
			continue
		}
		if cap(chunk) < len(value) {
			// Values tend to be of one size, so a multiple of this one's wastes least.
			chunk = make([]byte, 0, min(size, max(valueChunkBytes/len(value), 1)*len(value)))
		}
		chunk, size = append(chunk, value...), size-len(value)
		row.Value, chunk = slices.Clip(chunk), chunk[len(chunk):]
	}
	return nil
}
