package mvcc

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"go.etcd.io/etcd/api/v3/mvccpb"
)

// version is what a change left of a key, apart from its value.
type version struct {
	at      position
	created Revision
	number  int64 // etcd's "version": the puts since the key was created; 0 for a deletion
	lease   LeaseID
	size    int64 // what the change adds to Stats.ContentBytes
	address int64 // of a put's value in the value files
}

// changeOverhead is counted for each change beside its key and value, so that empty ones are not free.
const changeOverhead = 32

func sizeOf(key, value []byte) int64 { return int64(len(key) + len(value) + changeOverhead) }

func (v *version) deleted() bool { return v.number == 0 }

// exists is false of the zero version, which stands for none.
func (v version) exists() bool { return v.at != position{} }

func (v *version) keyValue(key, value []byte) *mvccpb.KeyValue {
	kv := new(mvccpb.KeyValue)
	v.describe(kv, key, value)
	return kv
}

func (v *version) describe(kv *mvccpb.KeyValue, key, value []byte) {
	kv.Key, kv.Value = key, value
	kv.CreateRevision, kv.ModRevision, kv.Version, kv.Lease = int64(v.created), int64(v.at.rev), v.number, int64(v.lease)
}

// append encodes the version as the index holds it. The position is in the Pebble key.
func (v *version) append(b []byte) []byte {
	return appendNumbers(b, v.number, int64(v.created), int64(v.lease), v.size, v.address)
}

func (v *version) decode(at position, d *decoder) {
	*v = version{at: at, number: d.number(), created: Revision(d.number()), lease: LeaseID(d.number()), size: d.number(), address: d.number()}
}

// change is one put or deletion of one key: a record of the history.
type change struct {
	version
	key     []byte
	value   []byte  // not in the record: see valueReader.fill
	prev    version // the put that this change supersedes, if the key was live
	garbage int64   // state.garbage after this change
}

// birth tells how the change moves the number of live keys: by 1, -1 or 0.
func (c *change) birth() int64 {
	switch existed := c.prev.exists(); {
	case existed && c.deleted():
		return -1
	case !existed && !c.deleted():
		return 1
	}
	return 0
}

func (c *change) append(b []byte) []byte {
	b = appendNumbers(appendBytes(c.version.append(b), c.key), c.garbage, int64(c.prev.at.rev))
	if !c.prev.exists() {
		return b
	}
	return c.prev.append(appendNumbers(b, int64(c.prev.at.sub)))
}

// decode reads a history record. The key points into record.
func (c *change) decode(historyKey, record []byte) error {
	if len(historyKey) != 1+positionLen {
		return damaged("history key", historyKey)
	}
	d := decoder{rest: record}
	c.version.decode(parsePosition(historyKey[1:]), &d)
	c.key, c.value, c.garbage, c.prev = d.bytes(), nil, d.number(), version{}
	if rev := Revision(d.number()); rev != 0 {
		c.prev.decode(position{rev, uint32(d.number())}, &d)
	}
	if d.bad {
		return damaged("history record", historyKey)
	}
	return nil
}

// decodeOf is decode for the record that the index gives for a key.
func (c *change) decodeOf(key, historyKey, record []byte) error {
	err := c.decode(historyKey, record)
	if err == nil && !bytes.Equal(c.key, key) {
		return damaged("history record of another key", historyKey)
	}
	return err
}

// state is the record that every batch writes.
type state struct {
	format     int64 // that the record was read in
	checkpoint Checkpoint
	revision   Revision
	compacted  Revision
	// Running totals of sizes: of all changes, of those that a compaction at the current
	// revision would discard, and of those that compactions have discarded.
	written, garbage, discarded int64
	// valuesEnd is the address past the values of all changes.
	valuesEnd int64
}

func newState() state { return state{revision: 1, compacted: -1} }

func (s *state) contentBytes() int64 { return s.written - s.discarded }

// checkHistoryBytes finds records missing from a history, given the sizes of all that are there.
func (s *state) checkHistoryBytes(size int64) error {
	if size < s.contentBytes() {
		return fmt.Errorf("%w: the history has %d bytes in place of %d", ErrDamaged, size, s.contentBytes())
	}
	return nil
}

// checkRevision refuses a revision that cannot be read.
func (s *state) checkRevision(rev Revision) error {
	switch {
	case rev > s.revision:
		return ErrFutureRevision
	case rev < s.compacted:
		return ErrCompacted
	}
	return nil
}

// resolve returns the revision that a request for rev reads.
func (s *state) resolve(rev Revision) (Revision, error) {
	if rev <= 0 {
		return s.revision, nil
	}
	return rev, s.checkRevision(rev)
}

func (s *state) append(b []byte) []byte {
	b = appendNumbers(b, formatVersion, int64(s.checkpoint.Position), int64(s.revision), int64(s.compacted),
		s.written, s.garbage, s.discarded)
	return appendNumbers(appendBytes(b, s.checkpoint.State), s.valuesEnd)
}

func (s *state) decode(record []byte) error {
	d := decoder{rest: record}
	if s.format = d.number(); !d.bad && s.format != 1 && s.format != formatVersion {
		return fmt.Errorf("%w: the store has format %d, and this build reads up to format %d", ErrStorage, s.format, formatVersion)
	}
	s.checkpoint.Position, s.revision, s.compacted = uint64(d.number()), Revision(d.number()), Revision(d.number())
	s.written, s.garbage, s.discarded = d.number(), d.number(), d.number()
	s.checkpoint.State = bytes.Clone(d.bytes())
	if s.format == formatVersion {
		s.valuesEnd = d.number()
	}
	if d.bad {
		return damaged("state record", stateKey)
	}
	return nil
}

func appendNumbers(b []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

func appendBytes(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

// decoder reads the fields of a record. Whatever follows the last known field is ignored, so
// that a later version may add some.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) number() int64 {
	n, width := binary.Uvarint(d.rest)
	if width <= 0 {
		d.bad = true
		return 0
	}
	d.rest = d.rest[width:]
	return int64(n)
}

// bytes returns nil for an empty field, as protobuf does.
func (d *decoder) bytes() []byte {
	n := d.number()
	if n < 0 || n > int64(len(d.rest)) {
		d.bad = true
	}
	if d.bad || n == 0 {
		return nil
	}
	field := d.rest[:n:n]
	d.rest = d.rest[n:]
	return field
}
