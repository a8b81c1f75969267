package journal

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/quorate-db/quorate/prdt"
)

const (
	magic         = "quorateJ"
	formatVersion = 1

	segmentHeaderBytes = 64
	recordHeaderBytes  = 32
	// Records begin at multiples of alignment, so a mark never lies across two sectors.
	alignment = 8

	segmentSuffix = ".segment"
	firstSuffix   = ".first"
	scratchName   = "scratch"
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// generation numbers segments from 1. A file that is reused gets a new one.
type generation uint64

func (g generation) path(dir, suffix string) string {
	return filepath.Join(dir, fmt.Sprintf("%016x%s", uint64(g), suffix))
}

func parseName(name, suffix string) (generation, bool) {
	digits, ok := strings.CutSuffix(name, suffix)
	n, err := strconv.ParseUint(digits, 16, 64)
	return generation(n), ok && err == nil && len(digits) == 16
}

// segmentHeader is the start of a segment's file.
type segmentHeader struct {
	generation generation
	// stamp is random, so that neither a file's earlier life nor a user's value can pass for a record.
	stamp uint64
	// size is how far the file was written ahead. Only a record too large for any segment goes past it.
	size int64
}

func newSegmentHeader(g generation, size int64) segmentHeader {
	var random [8]byte
	rand.Read(random[:])
	// The top bit keeps every mark apart from zeros.
	return segmentHeader{generation: g, stamp: le.Uint64(random[:]) | 1<<63, size: size}
}

func (h segmentHeader) encode() []byte {
	b := make([]byte, segmentHeaderBytes)
	copy(b, magic)
	le.PutUint32(b[12:], formatVersion)
	le.PutUint64(b[16:], uint64(h.generation))
	le.PutUint64(b[24:], h.stamp)
	le.PutUint64(b[32:], uint64(h.size))
	le.PutUint32(b[8:], crc32.Checksum(b[12:], castagnoli))
	return b
}

var errNewer = errors.New("was written by a newer release of quorate; run that release")

// decodeSegmentHeader checks the header of a whole file.
func decodeSegmentHeader(file []byte, want generation) (segmentHeader, error) {
	if len(file) < segmentHeaderBytes || string(file[:8]) != magic ||
		le.Uint32(file[8:]) != crc32.Checksum(file[12:segmentHeaderBytes], castagnoli) {
		return segmentHeader{}, lost("has a damaged header")
	}
	h := segmentHeader{generation(le.Uint64(file[16:])), le.Uint64(file[24:]), int64(le.Uint64(file[32:]))}
	switch {
	case le.Uint32(file[12:]) != formatVersion:
		return h, errNewer
	case h.generation != want:
		return h, lost("holds segment %x", h.generation)
	case h.size > int64(len(file)):
		return h, lost("was cut from %d to %d bytes", h.size, len(file))
	}
	return h, nil
}

// kind says what a record is for.
type kind byte

const (
	// kindBatch holds what was given to Write.
	kindBatch kind = 1 + iota
	// kindSeal ends a segment. It holds the stamp of the next.
	kindSeal
	// kindClose follows the last batch at Close, so that damage to that batch cannot pass for a tear.
	kindClose
)

const (
	sealBytes = recordHeaderBytes + 8
	// reservedBytes at the end of each segment are for a kindClose and a kindSeal.
	reservedBytes = recordHeaderBytes + sealBytes
)

type record struct {
	kind    kind
	highest prdt.Slot
	payload []byte
}

// span is the distance from the start of r to the start of the next record.
func (r record) span() int64 {
	return int64(recordHeaderBytes+len(r.payload)+alignment-1) &^ (alignment - 1)
}

// mark is the first word of a record that begins at offset.
func (h segmentHeader) mark(offset int64) uint64 { return h.stamp ^ uint64(offset) }

// checksum covers the generation, then all of a record that follows its mark and checksum.
func (h segmentHeader) checksum(header, payload []byte) uint32 {
	sum := crc32.Update(uint32(h.generation), castagnoli, header[12:recordHeaderBytes])
	return crc32.Update(sum, castagnoli, payload)
}

// putRecordHeader fills the start of b with the header that r has at offset.
func (h segmentHeader) putRecordHeader(b []byte, offset int64, r record) {
	le.PutUint64(b, h.mark(offset))
	le.PutUint32(b[12:], uint32(len(r.payload)))
	le.PutUint64(b[16:], uint64(r.highest))
	le.PutUint64(b[24:], uint64(r.kind))
	le.PutUint32(b[8:], h.checksum(b, r.payload))
}

// recordAt returns the record at offset, if a whole one is there. Its payload is part of file.
func (h segmentHeader) recordAt(file []byte, offset int64) (record, bool) {
	if offset+recordHeaderBytes > int64(len(file)) {
		return record{}, false
	}
	b := file[offset:]
	end := recordHeaderBytes + int64(le.Uint32(b[12:]))
	if le.Uint64(b) != h.mark(offset) || end > int64(len(b)) {
		return record{}, false
	}
	r := record{kind: kind(b[24]), highest: prdt.Slot(le.Uint64(b[16:])), payload: b[recordHeaderBytes:end]}
	return r, le.Uint32(b[8:]) == h.checksum(b, r.payload)
}

// begunFrom reports whether any record, whole or not, was begun at offset or after it.
func (h segmentHeader) begunFrom(file []byte, offset int64) bool {
	for ; offset+8 <= int64(len(file)); offset += alignment {
		if le.Uint64(file[offset:]) == h.mark(offset) {
			return true
		}
	}
	return false
}
