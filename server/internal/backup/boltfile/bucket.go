package boltfile

import (
	"bytes"
	"fmt"
)

const (
	// nodeBytes is how far a node is filled. One of several pages wastes less at its end.
	nodeBytes  = 4 * pageBytes
	minEntries = 2
	// maxKeyBytes is bbolt's limit.
	maxKeyBytes = 32768
)

// Bucket is a B+tree that is built from its leaves up.
type Bucket struct {
	file       *File
	entryFlags uint32
	last       []byte
	// levels holds the entries that are in no node yet, the leaves' first.
	levels []level
}

type level struct {
	entries []entry
	bytes   int
	// arena has the keys and values of the entries. spare is the one before, to be used again.
	arena, spare []byte
}

func (l *level) add(e entry) {
	start := len(l.arena)
	l.arena = append(append(l.arena, e.key...), e.value...)
	e.key, e.value = l.arena[start:start+len(e.key)], l.arena[start+len(e.key):]
	l.entries, l.bytes = append(l.entries, e), l.bytes+e.size()
}

// entry has a value in a leaf, and a child in a branch.
type entry struct {
	key, value []byte
	child      pageID
}

func (e entry) size() int { return entryBytes + len(e.key) + len(e.value) }

func sizeOf(entries []entry) int {
	size := pageHeaderBytes
	for _, e := range entries {
		size += e.size()
	}
	return size
}

// Put adds a row whose key is above all earlier ones. It copies both slices.
func (b *Bucket) Put(key, value []byte) error {
	if bytes.Compare(key, b.last) <= 0 || len(key) > maxKeyBytes {
		return fmt.Errorf("the key %.64q is empty, out of order or longer than %d bytes", key, maxKeyBytes)
	}
	b.last = append(b.last[:0], key...)
	return b.add(0, entry{key: key, value: value})
}

// add always holds minEntries back, so that the level's last node has as many.
func (b *Bucket) add(height int, e entry) error {
	if height == len(b.levels) {
		b.levels = append(b.levels, level{bytes: pageHeaderBytes})
	}
	l := &b.levels[height]
	overfull := l.bytes > nodeBytes
	l.add(e)
	if !overfull || len(l.entries) < 2*minEntries {
		return nil
	}
	cut := len(l.entries) - minEntries
	node, rest := l.entries[:cut], l.entries[cut:]
	*l = level{entries: make([]entry, 0, cap(node)), bytes: pageHeaderBytes, arena: l.spare[:0], spare: l.arena}
	for _, e := range rest {
		l.add(e)
	}
	return b.raise(height, node)
}

// raise writes a node, and enters it in the level above.
func (b *Bucket) raise(height int, node []entry) error {
	id, err := b.write(height, node)
	if err != nil {
		return err
	}
	return b.add(height+1, entry{key: node[0].key, child: id})
}

func (b *Bucket) write(height int, node []entry) (pageID, error) {
	if height == 0 {
		return b.file.writeNode(leafPage, node, b.entryFlags)
	}
	return b.file.writeNode(branchPage, node, 0)
}

// finish writes what is left, and returns the root.
func (b *Bucket) finish() (pageID, error) {
	if len(b.levels) == 0 {
		return b.write(0, nil)
	}
	height := 0
	for ; height < len(b.levels)-1; height++ {
		if err := b.raise(height, b.levels[height].entries); err != nil {
			return 0, err
		}
	}
	return b.write(height, b.levels[height].entries)
}
