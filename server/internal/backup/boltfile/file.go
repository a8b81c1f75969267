package boltfile

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io"
	"maps"
	"slices"
)

// The constants of bbolt's format, whose numbers are in the machine's own byte order.
const (
	pageBytes       = 4096
	pageHeaderBytes = 16
	entryBytes      = 16

	branchPage   = 0x01
	leafPage     = 0x02
	metaPage     = 0x04
	freelistPage = 0x10
	bucketEntry  = 0x01

	magic         = 0xED0CDAED
	formatVersion = 2

	// Two copies of the meta page come before the freelist.
	freelistID pageID = 2
)

var native = binary.NativeEndian

type pageID uint64

// Layout is what must be known of a database before its first byte is written.
type Layout struct{ root, end pageID }

// Size returns the database's length in bytes, which is a whole number of pages.
func (l Layout) Size() int64 { return int64(l.end) * pageBytes }

// Measure returns the layout of the database that fill makes.
func Measure(fill func(*File) error) (Layout, error) { return build(io.Discard, fill) }

// Write writes the database that was measured. fill must add the same rows again.
func (l Layout) Write(to io.Writer, fill func(*File) error) error {
	for _, page := range [][]byte{l.meta(0), l.meta(1), appendPageHeader(nil, freelistID, freelistPage, 0, 1)} {
		if _, err := to.Write(padded(page)); err != nil {
			return err
		}
	}
	written, err := build(to, fill)
	if err == nil && written != l {
		return errors.New("the rows changed after they were measured")
	}
	return err
}

func (l Layout) meta(id pageID) []byte {
	page := appendPageHeader(nil, id, metaPage, 0, 1)
	for _, field := range []uint32{magic, formatVersion, pageBytes, 0} {
		page = native.AppendUint32(page, field)
	}
	page = appendBucket(page, l.root)
	transaction := id // bbolt expects a transaction's meta in the page of its parity.
	for _, field := range []pageID{freelistID, l.end, transaction} {
		page = native.AppendUint64(page, uint64(field))
	}
	sum := fnv.New64a()
	sum.Write(page[pageHeaderBytes:])
	return native.AppendUint64(page, sum.Sum64())
}

// File is a database that is being written.
type File struct {
	to      io.Writer
	next    pageID
	buckets map[string]*Bucket
	scratch []byte
}

// Bucket returns the named bucket, and creates it if need be. Buckets may be filled in turns.
func (f *File) Bucket(name string) *Bucket {
	if f.buckets[name] == nil {
		f.buckets[name] = &Bucket{file: f}
	}
	return f.buckets[name]
}

func build(to io.Writer, fill func(*File) error) (Layout, error) {
	f := &File{to: to, next: freelistID + 1, buckets: map[string]*Bucket{}}
	if err := fill(f); err != nil {
		return Layout{}, err
	}
	top := &Bucket{file: f, entryFlags: bucketEntry}
	for _, name := range slices.Sorted(maps.Keys(f.buckets)) {
		root, err := f.buckets[name].finish()
		if err == nil {
			err = top.Put([]byte(name), appendBucket(nil, root))
		}
		if err != nil {
			return Layout{}, err
		}
	}
	root, err := top.finish()
	return Layout{root, f.next}, err
}

// writeNode writes a header, a table of entries, and then their keys and values.
func (f *File) writeNode(kind uint16, entries []entry, entryFlags uint32) (pageID, error) {
	id, pages := f.next, pagesFor(sizeOf(entries))
	f.next += pageID(pages)
	if f.to == io.Discard {
		return id, nil
	}
	node := appendPageHeader(f.scratch[:0], id, kind, len(entries), pages)
	data := pageHeaderBytes + len(entries)*entryBytes
	for _, e := range entries {
		offset := uint32(data - len(node))
		if kind == leafPage {
			node = native.AppendUint32(native.AppendUint32(node, entryFlags), offset)
			node = native.AppendUint32(native.AppendUint32(node, uint32(len(e.key))), uint32(len(e.value)))
		} else {
			node = native.AppendUint32(native.AppendUint32(node, offset), uint32(len(e.key)))
			node = native.AppendUint64(node, uint64(e.child))
		}
		data += len(e.key) + len(e.value)
	}
	for _, e := range entries {
		node = append(append(node, e.key...), e.value...)
	}
	f.scratch = padded(node)
	_, err := f.to.Write(f.scratch)
	return id, err
}

func appendPageHeader(to []byte, id pageID, kind uint16, entries, pages int) []byte {
	to = native.AppendUint16(native.AppendUint64(to, uint64(id)), kind)
	return native.AppendUint32(native.AppendUint16(to, uint16(entries)), uint32(pages-1))
}

// appendBucket appends a bucket's root and its sequence number, which etcd does not use.
func appendBucket(to []byte, root pageID) []byte {
	return native.AppendUint64(native.AppendUint64(to, uint64(root)), 0)
}

func pagesFor(bytes int) int { return (bytes + pageBytes - 1) / pageBytes }

func padded(node []byte) []byte {
	return append(node, make([]byte, pagesFor(len(node))*pageBytes-len(node))...)
}
