package mvcc

import (
	"errors"
	"sync"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/encoding/protowire"
)

// Field numbers of etcd's WatchResponse, Event and KeyValue.
const (
	fieldEvents = 11

	fieldType   = 1
	fieldKV     = 2
	fieldPrevKV = 3

	fieldKey            = 1
	fieldCreateRevision = 2
	fieldModRevision    = 3
	fieldVersion        = 4
	fieldValue          = 5
	fieldLease          = 6
)

// event is a change, encoded once for all the watches that receive it.
type event struct {
	rev   Revision
	plain []byte // an events field of a WatchResponse
	body  []byte // the Event within plain
	key   []byte // within plain

	// Guarded by watchHub.mu: how many holdings have the event, and the bytes that the hub counts for it.
	holders, counted int64

	// The form with prev_kv needs a read, so its first receiver makes it and not the writer.
	prev       version
	generation uint64 // that the address in prev belongs to
	once       sync.Once
	withPrev   []byte
	err        error
}

func newEvent(c *change, generation uint64) *event {
	kvSize := keyValueSize(c)
	size := bytesFieldSize(kvSize)
	if c.deleted() {
		size += numberFieldSize(int64(mvccpb.Event_DELETE))
	}
	b := appendFieldHead(make([]byte, 0, bytesFieldSize(size)), fieldEvents, size)
	if c.deleted() {
		b = appendNumberField(b, fieldType, int64(mvccpb.Event_DELETE))
	}
	b = appendFieldHead(b, fieldKV, kvSize)
	keyEnd := len(b) + bytesFieldSize(len(c.key))
	b = appendKeyValue(b, c)
	return &event{
		rev: c.at.rev, plain: b, body: b[len(b)-size:], key: b[keyEnd-len(c.key) : keyEnd],
		prev: c.prev, generation: generation,
	}
}

// weight is about the memory that the event holds, with prev_kv or without.
func (e *event) weight(withPrev bool) int64 {
	return eventWeight(int64(len(e.plain)), e.prev.size, withPrev)
}

func eventWeight(size, prevSize int64, withPrev bool) int64 {
	const overhead = 160
	if withPrev {
		return 2*size + prevSize + overhead
	}
	return size + overhead
}

// encoded returns the event as a field of a WatchResponse.
func (e *event) encoded(s *Store, withPrev bool) ([]byte, error) {
	if !withPrev || !e.prev.exists() {
		return e.plain, nil
	}
	e.once.Do(func() { e.err = e.readPrev(s) })
	return e.withPrev, e.err
}

func (e *event) readPrev(s *Store) error {
	v, err := s.acquire()
	if err != nil {
		return err
	}
	defer v.release()
	from := v.gen.newValueReader()
	defer from.Close()
	prev := change{version: e.prev, key: e.key}
	// If the history still has the put, so do the files that were held before that was looked at.
	if compacted := e.rev <= v.compacted; compacted || v.gen.number != e.generation {
		if prev.version, err = readVersion(v.gen.db, e.prev.at, e.key); compacted && errors.Is(err, errMissing) {
			e.withPrev = e.plain // etcd, too, leaves out a prev_kv that was compacted
			return nil
		} else if err != nil {
			return err
		}
	}
	if err := from.fill(&prev); err != nil {
		return err
	}
	prevSize := keyValueSize(&prev)
	size := len(e.body) + bytesFieldSize(prevSize)
	b := append(appendFieldHead(make([]byte, 0, bytesFieldSize(size)), fieldEvents, size), e.body...)
	e.withPrev = appendKeyValue(appendFieldHead(b, fieldPrevKV, prevSize), &prev)
	return nil
}

func keyValueSize(c *change) int {
	size := bytesFieldSize(len(c.key)) + numberFieldSize(int64(c.created)) + numberFieldSize(int64(c.at.rev)) +
		numberFieldSize(c.number) + numberFieldSize(int64(c.lease))
	if len(c.value) > 0 {
		size += bytesFieldSize(len(c.value))
	}
	return size
}

func appendKeyValue(b []byte, c *change) []byte {
	b = append(appendFieldHead(b, fieldKey, len(c.key)), c.key...)
	b = appendNumberField(b, fieldCreateRevision, int64(c.created))
	b = appendNumberField(b, fieldModRevision, int64(c.at.rev))
	b = appendNumberField(b, fieldVersion, c.number)
	if len(c.value) > 0 {
		b = append(appendFieldHead(b, fieldValue, len(c.value)), c.value...)
	}
	return appendNumberField(b, fieldLease, int64(c.lease))
}

// All the field numbers are below 16, so each tag is one byte.
func bytesFieldSize(n int) int { return 1 + protowire.SizeBytes(n) }

func numberFieldSize(n int64) int {
	if n == 0 {
		return 0
	}
	return 1 + protowire.SizeVarint(uint64(n))
}

func appendFieldHead(b []byte, field protowire.Number, size int) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.BytesType), uint64(size))
}

func appendNumberField(b []byte, field protowire.Number, n int64) []byte {
	if n == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), uint64(n))
}
