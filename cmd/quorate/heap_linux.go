package main

import (
	"os"
	"runtime/debug"
	"strings"
	"syscall"
	"unsafe"
)

// hugeHeapBytes covers the heap of a busy member with a small store.
const hugeHeapBytes = 256 << 20

// askForHugePages spares the heap most of its page faults on systems that give huge pages only
// on request, which Go never makes. The advice stays with the addresses once the block is
// free, and they are the next that the allocator uses.
func askForHugePages() {
	if strings.Contains(os.Getenv("GODEBUG"), "disablethp=1") {
		return
	}
	_ = syscall.Madvise(untouched(hugeHeapBytes), syscall.MADV_HUGEPAGE) // A kernel may have none.
	debug.FreeOSMemory()
}

// untouched allocates a block without clearing it. make would clear all of it, and so take
// the memory, whenever its first page happens to have been used before.
func untouched(size int) []byte {
	var b strings.Builder
	b.Grow(size)
	b.WriteByte(0)
	return unsafe.Slice(unsafe.StringData(b.String()), size)
}
