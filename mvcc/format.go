package mvcc

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
)

// formatVersion names the layout of this file and of record.go. Format 1 is migrated, and any other refused.
const formatVersion = 2

// The first byte of a Pebble key says which space it is in.
const (
	spaceBirths  = 'b' // position → a key that was created or deleted there
	spaceHistory = 'h' // position → the change made there, and the put that it supersedes
	spaceIndex   = 'k' // key, position (newest first) → the version that the change left
	spaceMeta    = 'm' // the records below
	spaceTables  = 't' // table name, 0, key → value
)

var (
	stateKey = []byte{spaceMeta, 's'}
	sweepKey = []byte{spaceMeta, 'w'}
)

// position places a change in history: the sub-th change of a revision. The zero position is none.
type position struct {
	rev Revision
	sub uint32
}

const positionLen = 12

// endOf returns a position after all changes of rev and before those of the next revision.
func endOf(rev Revision) position { return position{rev, math.MaxUint32} }

func (p position) compare(q position) int {
	return cmp.Or(cmp.Compare(p.rev, q.rev), cmp.Compare(p.sub, q.sub))
}

// inverted reverses the order of encoded positions. It is its own inverse.
func (p position) inverted() position { return position{^p.rev, ^p.sub} }

func (p position) append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, uint64(p.rev)), p.sub)
}

func parsePosition(b []byte) position {
	return position{Revision(binary.BigEndian.Uint64(b)), binary.BigEndian.Uint32(b[8:])}
}

func appendHistoryKey(b []byte, at position) []byte { return at.append(append(b, spaceHistory)) }

func appendBirthKey(b []byte, at position) []byte { return at.append(append(b, spaceBirths)) }

// In the index, a zero byte of a key is followed by one of these, so that keys keep their
// order whatever comes after them.
const (
	markEnd  = 0x01 // the key ends and a position follows
	markPast = 0x02 // never stored: a bound above all positions of the key
	markZero = 0xff // the zero is part of the key
)

// appendIndexBound appends the index's form of key, ended by mark.
func appendIndexBound(b, key []byte, mark byte) []byte {
	b = append(b, spaceIndex)
	for {
		before, after, found := bytes.Cut(key, []byte{0})
		b = append(append(b, before...), 0)
		if !found {
			return append(b, mark)
		}
		b, key = append(b, markZero), after
	}
}

func appendIndexKey(b, key []byte, at position) []byte {
	return at.inverted().append(appendIndexBound(b, key, markEnd))
}

// splitIndexKey parts an index key into its bound, as appendIndexBound made it, and its position.
func splitIndexKey(k []byte) (bound []byte, at position, ok bool) {
	n := len(k) - positionLen
	if n < 3 || k[n-2] != 0 || k[n-1] != markEnd {
		return nil, position{}, false
	}
	return k[:n], parsePosition(k[n:]).inverted(), true
}

// keyOfBound returns a copy of the user's key in an index bound.
func keyOfBound(bound []byte) []byte {
	return bytes.ReplaceAll(bound[1:len(bound)-2], []byte{0, markZero}, []byte{0})
}

func appendTableKey(b []byte, t Table, key []byte) []byte {
	return append(append(append(append(b, spaceTables), t...), 0), key...)
}
