package main

import (
	"os"
	"strings"
	"unsafe"
)

// heapHeadroom is how much garbage may gather between two collections, beyond what Go allows
// by itself. Go collects when the heap has doubled, which under load is every few milliseconds
// for a heap as small as a member's.
const heapHeadroom = 48 << 20

// shapeHeap returns a block that counts as live heap for as long as it is kept. It is never
// touched, so it takes no memory. An operator who has tuned the collector gets Go's own heap.
func shapeHeap() (ballast []byte) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	ballast = untouched(heapHeadroom)
	askForHugePages()
	return ballast
}

// untouched allocates a block without clearing it. make would clear all of it, and so take
// the memory, whenever its first page happens to have been used before.
func untouched(size int) []byte {
	var b strings.Builder
	b.Grow(size)
	b.WriteByte(0)
	return unsafe.Slice(unsafe.StringData(b.String()), size)
}
