package boltfile

import (
	"fmt"
	"io"
)

const (
	// maxDepth is far beyond that of any file's trees, buckets within buckets included.
	maxDepth = 64
	// bucketBytes is a bucket's root and its sequence number. A root of 0 is followed by its page.
	bucketBytes = 16
)

// CheckTree refuses a database whose pages are not a tree that lies within the file. bbolt
// trusts that they are, and follows a circle until memory or its stack runs out.
func CheckTree(file io.ReaderAt, size int64, pageSize int, root uint64) error {
	if pageSize < pageHeaderBytes {
		return fmt.Errorf("its pages have %d bytes", pageSize)
	}
	t := tree{file: file, pageSize: int64(pageSize), seen: make([]bool, size/int64(pageSize))}
	return t.page(pageID(root), 0)
}

type tree struct {
	file     io.ReaderAt
	pageSize int64
	seen     []bool // for each page
}

// extent is a part of the file.
type extent struct{ start, size int64 }

func (t *tree) read(in extent, offset, size int64) ([]byte, error) {
	if offset+size > in.size {
		return nil, fmt.Errorf("page %d points outside itself", in.start/t.pageSize)
	}
	data := make([]byte, size)
	_, err := t.file.ReadAt(data, in.start+offset)
	return data, err
}

func (t *tree) page(id pageID, depth int) error {
	if id >= pageID(len(t.seen)) {
		return fmt.Errorf("page %d is past its end", id)
	}
	in := extent{int64(id) * t.pageSize, t.pageSize}
	header, err := t.read(in, 0, pageHeaderBytes)
	if err != nil {
		return err
	}
	for p := id; p <= id+pageID(native.Uint32(header[12:])); p++ {
		if p >= pageID(len(t.seen)) || t.seen[p] {
			return fmt.Errorf("page %d is past its end, or is used twice", p)
		}
		t.seen[p], in.size = true, int64(p-id+1)*t.pageSize
	}
	return t.node(in, header, depth)
}

func (t *tree) node(in extent, header []byte, depth int) error {
	kind, count := native.Uint16(header[8:]), int64(native.Uint16(header[10:]))
	if depth > maxDepth || kind != leafPage && (kind != branchPage || count == 0) {
		return fmt.Errorf("page %d is no node of a tree", in.start/t.pageSize)
	}
	entries, err := t.read(in, pageHeaderBytes, count*entryBytes)
	// Keys and values follow the entries in order. Were they to overlap, a small file could hold any amount.
	end := pageHeaderBytes + count*entryBytes
	for i := int64(0); err == nil && i < count; i++ {
		e := entries[i*entryBytes:]
		field := func(n int) int64 { return int64(native.Uint32(e[4*n:])) }
		offset, keySize, valueSize := field(1), field(2), field(3)
		if kind == branchPage {
			offset, keySize, valueSize = field(0), field(1), 0
		}
		start := pageHeaderBytes + i*entryBytes + offset
		if start < end || start+keySize+valueSize > in.size {
			return fmt.Errorf("page %d points outside itself", in.start/t.pageSize)
		}
		if end = start + keySize + valueSize; kind == branchPage {
			err = t.page(pageID(native.Uint64(e[8:])), depth+1)
		} else if field(0)&bucketEntry != 0 {
			err = t.bucket(extent{in.start + start + keySize, valueSize}, depth+1)
		}
	}
	return err
}

func (t *tree) bucket(value extent, depth int) error {
	head, err := t.read(value, 0, bucketBytes)
	if err != nil {
		return err
	}
	if root := pageID(native.Uint64(head)); root != 0 {
		return t.page(root, depth)
	}
	inline := extent{value.start + bucketBytes, value.size - bucketBytes}
	header, err := t.read(inline, 0, pageHeaderBytes)
	if err != nil {
		return err
	}
	if native.Uint16(header[8:]) != leafPage {
		return fmt.Errorf("a bucket within page %d is no leaf", value.start/t.pageSize)
	}
	return t.node(inline, header, depth)
}
