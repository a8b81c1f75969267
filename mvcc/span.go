package mvcc

import (
	"bytes"
	"unsafe"
)

// span is a set of keys as etcd's requests give it: the one key if end is empty, all keys
// from it on if end is a zero byte, and otherwise those from key up to end, without end.
type span struct{ key, end []byte }

var allKeys = span{end: []byte{0}}

func (s span) single() bool { return len(s.end) == 0 }

func (s span) endless() bool { return len(s.end) == 1 && s.end[0] == 0 }

func (s span) empty() bool { return !s.single() && !s.endsAfter(s.key) }

// endsAfter tells whether a span of more than a single key reaches past key.
func (s span) endsAfter(key []byte) bool { return s.endless() || bytes.Compare(key, s.end) < 0 }

func (s span) contains(key []byte) bool {
	if s.single() {
		return bytes.Equal(key, s.key)
	}
	return bytes.Compare(key, s.key) >= 0 && s.endsAfter(key)
}

// after returns the part of a span of more than a single key that comes after key.
func (s span) after(key []byte) span { return span{append(bytes.Clone(key), 0), s.end} }

// asString and asBytes convert without copying. The bytes must not change while both are in use.
func asString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func asBytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
